import { monotonicNow } from '../../lib/clock.ts';
import type { EventJson } from '../../lib/nostr/event-bytes.ts';
import type { Socket } from './transport/transport.ts';

/** Frames wait here, where they can still be withdrawn, once the socket holds this much. */
const SOCKET_HIGH_WATER = 256 * 1024;

/** The time that a reader may stall for while the pool is crowded. */
const CROWDED_STALL_TIMEOUT = 3000;

/** Frames of a subscription that has ended are not sent. */
export interface Sender {
  readonly ended: boolean;
}

/** A stored result. Its frames are made as the reader takes them. */
interface Run {
  prefix: string;
  events: readonly EventJson[];
  next: number;
  /** None of it is freed before the last is sent. */
  size: number;
}

interface Item {
  content: string | Run;
  sender?: Sender;
  following?: Item;
}

export interface OutputLimits {
  /** Frames other than stored results that one reader may leave unread. */
  perConnection: number;
  total: number;
  stallTimeout: number;
}

/** All of a gateway's unsent output. It drops the readers that would make it grow without bound. */
export class OutputPool {
  bytes = 0;
  readonly limits: OutputLimits;
  readonly backedUp = new Set<Output>();
  readonly onDrop: (reason: string) => void;
  private unflushed: Output[] = [];
  private readonly sweeper = setInterval(() => this.dropStalled(), 1000).unref();

  constructor(limits: OutputLimits, onDrop: (reason: string) => void) {
    this.limits = limits;
    this.onDrop = onDrop;
  }

  get isCrowded(): boolean {
    return this.bytes > this.limits.total / 2;
  }

  /** Flushing waits until the present piece of work ends, so that its frames share system calls. */
  flushSoon(output: Output): void {
    if (this.unflushed.push(output) === 1) process.nextTick(() => this.flush());
  }

  stop(): void {
    clearInterval(this.sweeper);
  }

  flush(): void {
    const outputs = this.unflushed;
    this.unflushed = [];
    for (const output of outputs) output.flush();
    while (this.bytes > this.limits.total && this.backedUp.size > 1) {
      [...this.backedUp].reduce((most, output) => (output.burden > most.burden ? output : most)).drop('memory');
    }
  }

  private dropStalled(): void {
    const { stallTimeout } = this.limits;
    for (const output of this.backedUp) {
      output.dropIfStalled(this.isCrowded ? Math.min(stallTimeout, CROWDED_STALL_TIMEOUT) : stallTimeout);
    }
  }
}

/** One connection's frames, in order, paced to its reader. Sizes are in characters, which is near enough. */
export class Output {
  bytes = 0;
  private frameBytes = 0;
  private readonly socket: Socket;
  private readonly pool: OutputPool;
  private readonly owner: { outputEmptied(): void };
  private first?: Item;
  private last?: Item;
  private flushDue = false;
  private nextTurn?: NodeJS.Immediate;
  private discarded = false;
  private progressAt = 0;
  private lastBuffered = 0;

  constructor(socket: Socket, pool: OutputPool, owner: { outputEmptied(): void }) {
    this.socket = socket;
    this.pool = pool;
    this.owner = owner;
  }

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  /** High for a reader that has much waiting and has long taken none of it. */
  get burden(): number {
    return this.bytes * (1 + monotonicNow() - this.progressAt);
  }

  send(frame: string, sender?: Sender): void {
    if (this.discarded) return;
    this.frameBytes += frame.length;
    this.enqueue({ content: frame, sender }, frame.length);
    // One commit can fan out to more than fits in memory, so the limits cannot wait for its end.
    if (this.frameBytes > this.pool.limits.perConnection || this.pool.bytes > this.pool.limits.total) this.pool.flush();
  }

  sendEvents(prefix: string, events: readonly EventJson[], sender: Sender): void {
    let size = 0;
    for (const json of events) size += json.length;
    if (size > 0) this.enqueue({ content: { prefix, events, next: 0, size }, sender }, size);
  }

  flush(): void {
    this.flushDue = false;
    if (this.isEmpty) return;
    let hasProgressed = false;
    // Asking the socket costs a native call, so ask once for each allowance, not for each frame.
    for (let room = this.room(); room > 0 && this.first; room = this.first ? this.room() : 0) {
      this.socket.cork(() => this.write(room));
      hasProgressed = true;
      if (this.socket.isCompressed && this.first && this.frameBytes <= this.pool.limits.perConnection) {
        // Compressing an allowance takes milliseconds, so everyone else gets a turn before the next.
        this.flushNextTurn();
        break;
      }
    }
    if (this.isEmpty) {
      this.pool.backedUp.delete(this);
      this.owner.outputEmptied();
      return;
    }
    if (hasProgressed || !this.pool.backedUp.has(this)) this.progressAt = monotonicNow();
    this.pool.backedUp.add(this);
    if (this.frameBytes > this.pool.limits.perConnection) this.drop('backlog');
  }

  dropIfStalled(timeout: number): void {
    const buffered = this.socket.buffered();
    if (buffered < this.lastBuffered) this.progressAt = monotonicNow();
    this.lastBuffered = buffered;
    if (monotonicNow() - this.progressAt > timeout) this.drop('stalled');
  }

  // A closing handshake would only queue behind what the reader is not reading.
  drop(reason: string): void {
    this.discard();
    this.pool.onDrop(reason);
    this.socket.terminate();
  }

  discard(): void {
    this.discarded = true;
    this.account(-this.bytes);
    this.first = this.last = undefined;
    this.pool.backedUp.delete(this);
  }

  private flushNextTurn(): void {
    this.nextTurn ??= setImmediate(() => {
      this.nextTurn = undefined;
      this.flush();
    });
  }

  private room(): number {
    return SOCKET_HIGH_WATER - this.socket.buffered();
  }

  private enqueue(item: Item, size: number): void {
    if (this.discarded) return;
    if (this.last) this.last.following = item;
    else this.first = item;
    this.last = item;
    this.account(size);
    if (this.flushDue) return;
    this.flushDue = true;
    this.pool.flushSoon(this);
  }

  private write(allowance: number): void {
    for (let room = allowance; room > 0 && this.first; ) {
      const { content, sender, following } = this.first;
      const isFrame = typeof content === 'string';
      const text = isFrame ? content : (content.events[content.next++] as EventJson);
      if (isFrame || content.next === content.events.length) {
        this.first = following;
        if (!following) this.last = undefined;
        if (isFrame) this.frameBytes -= text.length;
        this.account(isFrame ? -text.length : -content.size);
      }
      if (sender?.ended) continue;
      room -= text.length;
      if (isFrame) this.socket.send(content);
      else this.socket.sendEvent(content.prefix, text);
    }
  }

  private account(size: number): void {
    this.bytes += size;
    this.pool.bytes += size;
  }
}
