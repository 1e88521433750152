import type { Source } from '../../lib/bus/messages.ts';
import { networkOf } from '../../lib/limits/addresses.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import type { Client } from '../../lib/service/gateway-feature.ts';
import { Lane } from './fair-queue.ts';
import { Output, type OutputPool } from './output.ts';
import type { Query } from './query.ts';
import type { Socket, SocketHandler } from './transport/transport.ts';
import type { Write } from './writes.ts';

/** What a connection needs of its gateway. */
export interface ConnectionHost {
  readonly outputs: OutputPool;
  received(connection: Connection, data: Buffer): void;
  authenticated(connection: Connection, pubkey: string): void;
  outputEmptied(connection: Connection): void;
  closeSubscriptions(connection: Connection, reason: string, chosen?: (filter: Filter) => boolean): void;
  revokeAccess(connection: Connection, reason: string): void;
  closed(connection: Connection): void;
}

/** One client's state. */
export class Connection implements Client, SocketHandler {
  source: Source;
  /** The IPv4 address or IPv6 /64, which limits count as one client. */
  readonly network: string;
  isOpen = true;
  /** `performance.now()` values. */
  readonly openedAt = performance.now();
  closedAt?: number;
  readonly output: Output;

  readonly writes: Lane<Write>;
  waitingWriteBytes = 0;
  inFlightWriteBytes = 0;
  /** How many milliseconds an event has lately had to wait for each one ahead of it in `writes`. */
  waitPerWrite = 0;

  readonly reads: { light?: Lane<Query>; heavy?: Lane<Query> } = { light: undefined, heavy: undefined };
  /** Open subscriptions by id. */
  readonly subscriptions = new Map<string, Query>();
  /** Unanswered COUNTs. Their ids neither replace each other nor a subscription. */
  counts?: Set<Query>;
  filterBytes = 0;
  /** Live events that wait for their subscriptions' EOSE. */
  earlyBytes = 0;
  /** The `performance.now()` by which this connection's slow queries are paid off. */
  indebtedUntil = 0;

  private isPaused = false;
  private readonly socket: Socket;
  private readonly host: ConnectionHost;

  constructor(socket: Socket, source: Source, host: ConnectionHost) {
    this.socket = socket;
    this.source = source;
    this.network = networkOf(source.address);
    this.writes = new Lane(this.network);
    this.host = host;
    this.output = new Output(socket, host.outputs, this);
  }

  get unread(): number {
    return this.output.bytes + this.socket.buffered();
  }

  authenticate(pubkey: string): void {
    if (this.source.keys.includes(pubkey)) return;
    this.source = { ...this.source, keys: [...this.source.keys, pubkey] };
    this.host.authenticated(this, pubkey);
  }

  send(message: readonly unknown[]): void {
    this.output.send(JSON.stringify(message));
  }

  ping(): void {
    this.socket.ping();
  }

  /** Stops reading from the client. False if the transport cannot. */
  pause(): boolean {
    if (!this.isPaused) this.socket.pause?.();
    this.isPaused = this.socket.pause !== undefined;
    return this.isPaused;
  }

  resume(): void {
    if (this.isPaused) this.socket.resume?.();
    this.isPaused = false;
  }

  closeSubscriptions(reason: string, chosen?: (filter: Filter) => boolean): void {
    this.host.closeSubscriptions(this, reason, chosen);
  }

  revokeAccess(reason: string): void {
    this.host.revokeAccess(this, reason);
  }

  close(code: number, reason: string): void {
    this.output.flush();
    // A close frame has room for 123 bytes of text.
    this.socket.close(code, reason.replace(/[^ -~]/g, '?').slice(0, 123));
    this.closed();
  }

  message(data: Buffer): void {
    if (this.isOpen) this.host.received(this, data);
  }

  drained(): void {
    this.output.flush();
  }

  outputEmptied(): void {
    this.host.outputEmptied(this);
  }

  closed(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.closedAt = performance.now();
    this.output.discard();
    this.host.closed(this);
  }
}
