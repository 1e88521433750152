import { setTimeout as sleep } from 'node:timers/promises';
import type { LogFollower } from '../../lib/bus/bus.ts';
import type { WantsEvent } from '../../lib/bus/log-summary.ts';
import type { LogEntry } from '../../lib/bus/messages.ts';
import { monotonicNow } from '../../lib/clock.ts';
import { type GatewayMetrics, gatewayMetrics } from '../../lib/metrics.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import { activityOf } from '../../lib/service/activity.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import { type HttpRequest, type HttpResponse, isAtEndpoint, relayUrlOf, textResponse } from '../../lib/service/http.ts';
import { Connection, type ConnectionHost } from './connection.ts';
import { FrameReader } from './frames.ts';
import { Heartbeat } from './heartbeat.ts';
import type { Hooks } from './hooks.ts';
import { OutputPool } from './output.ts';
import { Queries } from './queries.ts';
import { CONNECTIONS_AT_FULL_BACKLOG } from './shares.ts';
import type { Accept } from './transport/transport.ts';
import { Writes } from './writes.ts';

const NO_KEYS: readonly string[] = [];
const GOING_AWAY = 1001;

/** The open connections, and the parts that serve them. */
export class Gateway implements ConnectionHost, LogFollower {
  readonly connections = new Set<Connection>();
  readonly outputs: OutputPool;
  private readonly context: ServiceContext;
  private readonly hooks: Hooks;
  private readonly metrics: GatewayMetrics;
  private readonly writes: Writes;
  private readonly queries: Queries;
  private readonly frames: FrameReader;
  private readonly heartbeat: Heartbeat;

  constructor(context: ServiceContext, hooks: Hooks) {
    const { config, registry } = context;
    this.context = context;
    this.hooks = hooks;
    this.metrics = gatewayMetrics(registry, {
      connections: () => this.connections.size,
      subscriptions: () => this.queries.subscriptionCount,
    });
    const limits = {
      perConnection: config.MAX_BACKLOG_BYTES,
      total: config.MAX_BACKLOG_BYTES * CONNECTIONS_AT_FULL_BACKLOG,
      stallTimeout: config.SLOW_READER_TIMEOUT * 1000,
    };
    this.outputs = new OutputPool(limits, (reason) => this.metrics.dropped.inc({ reason }));
    this.writes = new Writes(context, hooks, this.metrics);
    this.queries = new Queries(context, hooks, this.metrics, this.outputs, this.writes);
    this.frames = new FrameReader(context, hooks, this.writes, this.queries);
    this.heartbeat = new Heartbeat(config.PING_INTERVAL * 1000);
  }

  get isAccepting(): boolean {
    return this.frames.refusal === undefined && this.hooks.isReady;
  }

  /** Begins to follow the commit log and the other gateways. */
  async start(): Promise<void> {
    await this.context.bus.follow(this);
    await this.queries.start();
  }

  upgrade(request: HttpRequest): Accept | HttpResponse {
    if (!isAtEndpoint(request, this.context.config)) {
      return textResponse(404, "There is no relay at this path. It is at / and at RELAY_URL's path.");
    }
    if (!this.isAccepting) return textResponse(503, 'The relay is not ready. Try again.');
    for (const feature of this.hooks.features) {
      const refusal = feature.admit?.(request);
      if (!refusal) continue;
      activityOf(this.context).count('refusals', `connection: ${String(refusal.body).trim()}`);
      return refusal;
    }
    const relayUrl = relayUrlOf(request, this.context.config.RELAY_URL);
    const source = { origin: 'client', address: request.ip, keys: NO_KEYS, relayUrl } as const;
    return (socket) => {
      const connection = new Connection(socket, source, this);
      this.connections.add(connection);
      this.heartbeat.add(connection);
      this.metrics.opened.inc();
      for (const feature of this.hooks.features) if (connection.isOpen) feature.opened?.(connection);
      return connection;
    };
  }

  received(connection: Connection, data: Buffer): void {
    this.frames.read(connection, data);
  }

  authenticated(connection: Connection, pubkey: string): void {
    this.queries.authenticated(connection);
    for (const feature of this.hooks.features) feature.authenticated?.(connection, pubkey);
  }

  outputEmptied(connection: Connection): void {
    this.queries.outputEmptied(connection);
  }

  closeSubscriptions(connection: Connection, reason: string, chosen?: (filter: Filter) => boolean): void {
    this.queries.closeSubscriptions(connection, reason, chosen);
  }

  revokeAccess(connection: Connection, reason: string): void {
    this.queries.closeAll(connection, reason);
    for (const feature of this.hooks.features) feature.revoked?.(connection, reason);
  }

  closed(connection: Connection): void {
    this.connections.delete(connection);
    this.heartbeat.remove(connection);
    this.queries.disconnected(connection);
    for (const feature of this.hooks.features) feature.closed?.(connection);
  }

  readonly wants: WantsEvent = (kind, marks, start, end) => this.queries.wants(kind, marks, start, end);

  entry(entry: LogEntry, position: number): void {
    if (entry.incomplete) this.interrupt('a batch was lost');
    else this.queries.logged(entry, position);
  }

  gap(cause: string): void {
    this.interrupt(cause);
    this.context.requester.failAll('error: the relay lost a worker or its queue, try again');
  }

  /** Refuses new work, finishes what it has by `deadline`, and closes every socket. */
  async drain(deadline: number): Promise<void> {
    this.frames.refusal = new Refusal('error', 'the relay is shutting down');
    const reason = this.frames.refusal.message;
    this.writes.stopPacing(reason);
    const isBusy = (): boolean =>
      !this.writes.isIdle || !this.queries.isIdle || [...this.connections].some((connection) => connection.unread > 0);
    while (isBusy() && monotonicNow() < deadline) await sleep(20);
    this.queries.stop(reason);
    this.writes.stop(reason);
    this.context.requester.failAll(reason);
    for (const connection of this.connections) connection.close(GOING_AWAY, 'the relay is shutting down');
    this.outputs.stop();
    this.heartbeat.stop();
  }

  private interrupt(cause: string): void {
    if (this.queries.subscriptionCount > 0)
      this.context.log.warn({ cause }, 'live delivery was interrupted, so subscriptions are closed');
    this.metrics.gaps.inc();
    this.queries.logInterrupted(this.connections);
  }
}
