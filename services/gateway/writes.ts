import type { Answer, EventMessage, Source } from '../../lib/bus/messages.ts';
import { type GatewayMetrics, outcomeOf } from '../../lib/metrics.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Connection } from './connection.ts';
import { FairQueue } from './fair-queue.ts';
import { idInFrame } from './frame-id.ts';
import type { Hooks } from './hooks.ts';
import { NetworkBytes } from './network-bytes.ts';
import { PacedWrites } from './paced-writes.ts';
import { ReadPriority } from './read-priority.ts';
import { CONNECTIONS_AT_FULL_BACKLOG } from './shares.ts';

export interface Write {
  connection: Connection;
  frame: string;
  /** As it was when the frame arrived: a later AUTH does not reach back. */
  source: Source;
  /** When it arrived, or came back from being paced. */
  receivedAt: number;
  /** How many of the connection's events were waiting when it arrived. */
  ahead: number;
  /** Milliseconds for which it has been paced. */
  waited: number;
  /** A rate limit has let it through, so it is no flood. */
  isWithinRate: boolean;
  /** A validator has counted it against its author already. */
  isCharged?: true;
}

/** What reads and writes need to know of each other, to give way. */
export type WriteLoad = Pick<Writes, 'isOverloaded' | 'noteRead'>;

// Enough in flight to fill storage's batches. A newcomer's event waits behind them, so a slow store gets fewer.
const MIN_IN_FLIGHT = 256;
const TARGET_LATENCY = 1000;
/** What WAIT_FOR_REFRESH may add on a store that is not busy. */
const REFRESH_LATENCY = 2000;
const MAX_IN_FLIGHT = 4096;
const MAX_IN_FLIGHT_BYTES = 16 * 1024 * 1024;
/** A large frame starts only while some of the bytes in flight are left over for small ones. */
const LARGE_FRAME_BYTES = 16 * 1024;
const MAX_BYTES_FOR_LARGE = 12 * 1024 * 1024;
const CONNECTION_SHARE = 4;
const CONTESTED_SHARE = 2;
/** What a waiting frame costs beside its text. */
const OVERHEAD_BYTES = 200;
/** A connection may always have this many events waiting, however slow the store is. */
const MIN_WAITING = 256;
/** Beyond that, an event is admitted only if it should get its turn within this share of WRITE_TIMEOUT. */
const WAIT_SHARE = 0.5;
/** A socket that can be paused is paused at this many waiting events, and resumed at half as many. */
const PAUSE_AT = 2 * MIN_WAITING;
const OVERLOAD_MEMORY = 2000;
const OVERLOADED = 'rate-limited: events arrive faster than the relay can store them, slow down';

/** Passes EVENT frames to the validators, unparsed, and sends each one's OK. */
export class Writes {
  private readonly context: ServiceContext;
  private readonly hooks: Hooks;
  private readonly metrics: GatewayMetrics;
  private readonly queue: FairQueue<Write>;
  /** Connections whose next frame is large and has no room, longest waiting first. */
  private readonly heldForSize = new Set<Connection>();
  private readonly paced: PacedWrites<Write>;
  private readonly readPriority: ReadPriority;
  private readonly waitingBytes: NetworkBytes;
  private window = MAX_IN_FLIGHT / 2;
  private inFlightBytes = 0;
  private stopReason?: string;
  private noPacingReason?: string;
  private overloadedAt = Number.NEGATIVE_INFINITY;

  constructor(context: ServiceContext, hooks: Hooks, metrics: GatewayMetrics) {
    this.context = context;
    this.hooks = hooks;
    this.metrics = metrics;
    this.readPriority = new ReadPriority(context.config);
    this.paced = new PacedWrites(context.config.MAX_BACKLOG_BYTES, (write) => this.release(write));
    this.waitingBytes = new NetworkBytes(context.config.MAX_BACKLOG_BYTES * CONNECTIONS_AT_FULL_BACKLOG);
    this.queue = new FairQueue({
      // While the bus is cut off, no answer frees a place, and an event should hear of that at once.
      hasRoom: () =>
        (this.queue.running < Math.min(this.window, this.readPriority.places) || context.bus.isCutOff?.() === true) &&
        this.inFlightBytes < MAX_IN_FLIGHT_BYTES,
      mayStart: (write) => this.mayStart(write),
      start: (write) => this.forward(write),
    });
  }

  get isIdle(): boolean {
    return this.queue.running === 0 && this.waitingBytes.total === 0;
  }

  /** Whether some connection has just had to be paused, or refused for lack of room. */
  get isOverloaded(): boolean {
    return performance.now() - this.overloadedAt < OVERLOAD_MEMORY;
  }

  /** Call with the time that each plain query took. */
  noteRead(milliseconds: number): void {
    this.readPriority.noteRead(milliseconds, this.queue.running);
  }

  /** Frames are handled even if their connection closes meanwhile, since some clients send and leave. */
  accept(connection: Connection, data: Buffer): void {
    const wait = this.hooks.screenEvent(connection, this.paced.hasRoomFor(connection.network));
    if (typeof wait === 'string' || (!wait && !this.hasRoomFor(connection, wait === 0))) {
      this.refuse(connection, data, typeof wait === 'string' ? wait : OVERLOADED);
      return;
    }
    const write: Write = {
      connection,
      // Decoded only now, so that a flood's refused frames cost as little as possible.
      frame: data.toString(),
      source: connection.source,
      receivedAt: performance.now(),
      ahead: connection.writes.waiting.size,
      waited: 0,
      isWithinRate: wait !== undefined,
    };
    if (wait) this.pace(write, wait);
    else this.enqueue(write);
  }

  refuse(connection: Connection, frame: string | Buffer, reason: string): void {
    this.metrics.countEvent(outcomeOf(reason), undefined);
    this.sendRefusal(connection, idInFrame(frame), reason);
  }

  /** Refuses the frames that are being paced, and any that would be, since they could outlast a shutdown. */
  stopPacing(reason: string): void {
    this.noPacingReason = reason;
    for (const { connection, frame } of this.paced.takeAll()) this.refuse(connection, frame, reason);
  }

  /** Frames that still wait are refused when their turn comes. */
  stop(reason: string): void {
    this.stopReason = reason;
  }

  private enqueue(write: Write): void {
    this.account(write.connection, write.frame.length + OVERHEAD_BYTES);
    this.queue.add(write.connection.writes, write);
  }

  private pace(write: Write, milliseconds: number): void {
    if (this.noPacingReason) {
      this.refuse(write.connection, write.frame, this.noPacingReason);
      return;
    }
    if (write.waited === 0) this.metrics.paced.inc();
    write.waited += milliseconds;
    write.isWithinRate = true;
    this.paced.hold(write, milliseconds);
  }

  private release(write: Write): void {
    const { connection } = write;
    write.receivedAt = performance.now();
    write.ahead = connection.writes.waiting.size;
    if (this.hasRoomFor(connection, true)) this.enqueue(write);
    else this.refuse(connection, write.frame, OVERLOADED);
  }

  private mayStart({ connection, frame }: Write): boolean {
    // Otherwise a network with many connections would get all the places that one with a single connection may not use.
    const share = this.queue.isContested ? CONTESTED_SHARE : CONNECTION_SHARE;
    if (connection.writes.running >= this.window / share) return false;
    if (connection.inFlightWriteBytes >= MAX_IN_FLIGHT_BYTES / CONNECTION_SHARE) return false;
    if (frame.length <= LARGE_FRAME_BYTES || this.inFlightBytes < MAX_BYTES_FOR_LARGE) return true;
    this.heldForSize.add(connection);
    return false;
  }

  private wakeHeld(): void {
    for (const connection of this.heldForSize) {
      if (this.inFlightBytes >= MAX_BYTES_FOR_LARGE) return;
      this.heldForSize.delete(connection);
      this.queue.wake(connection.writes);
    }
  }

  /** An event that a rate limit has let through is no flood, so a guess that it will be late does not refuse it. */
  private hasRoomFor(connection: Connection, isWithinRate: boolean): boolean {
    const { MAX_BACKLOG_BYTES: limit, WRITE_TIMEOUT } = this.context.config;
    const waiting = connection.writes.waiting.size;
    // Even when the gateway as a whole is full, a connection with nothing waiting gets its turn.
    if (waiting === 0) return true;
    const isPaused = waiting >= PAUSE_AT && connection.pause();
    const isFull = connection.waitingWriteBytes > limit || !this.waitingBytes.hasRoomFor(connection.network);
    const isLate = waiting >= MIN_WAITING && waiting * connection.waitPerWrite >= WRITE_TIMEOUT * 1000 * WAIT_SHARE;
    if (isPaused || isFull || isLate) this.overloadedAt = performance.now();
    // A paused socket delivers only what it has already read.
    return !isFull && (isPaused || isWithinRate || !isLate);
  }

  private sendRefusal(connection: Connection, id: string | undefined, reason: string): void {
    if (!connection.isOpen) return;
    this.hooks.refusing(connection, reason);
    connection.send(id === undefined ? ['NOTICE', reason] : ['OK', id, false, reason]);
  }

  private account(connection: Connection, bytes: number): void {
    connection.waitingWriteBytes += bytes;
    this.waitingBytes.add(connection.network, bytes);
  }

  private forward(write: Write): void {
    const { connection, frame, source, isCharged } = write;
    const timeout = this.context.config.WRITE_TIMEOUT * 1000;
    this.account(connection, -frame.length - OVERHEAD_BYTES);
    const sentAt = performance.now();
    const queuedFor = sentAt - write.receivedAt;
    connection.waitPerWrite = queuedFor / Math.max(write.ahead, MIN_WAITING);
    if (connection.writes.waiting.size <= PAUSE_AT / 2) connection.resume();
    const overdue = queuedFor - timeout;
    if (this.stopReason || (overdue > 0 && overdue > this.patienceLeft(write))) {
      this.refuse(connection, frame, this.stopReason ?? OVERLOADED);
      this.queue.finish(connection.writes);
      return;
    }
    // A validator's limits may then hold it only for the rest of its patience.
    write.waited += Math.max(overdue, 0);
    this.inFlightBytes += frame.length;
    connection.inFlightWriteBytes += frame.length;
    const body: EventMessage = { frame, source };
    if (isCharged) body.isCharged = true;
    else if (this.paced.hasRoomFor(connection.network)) body.waited = write.waited;
    this.context.requester.request('events', body, timeout, (answer) => {
      this.inFlightBytes -= frame.length;
      connection.inFlightWriteBytes -= frame.length;
      const target = TARGET_LATENCY + (this.context.config.WAIT_FOR_REFRESH ? REFRESH_LATENCY : 0);
      const change = performance.now() - sentAt > target ? -0.5 : 0.25;
      this.window = Math.min(Math.max(this.window + change, MIN_IN_FLIGHT), MAX_IN_FLIGHT);
      this.answer(write, answer);
      this.wakeHeld();
      this.queue.finish(connection.writes);
    });
  }

  private patienceLeft({ isWithinRate, waited }: Write): number {
    return isWithinRate ? Math.max(this.hooks.maxEventWait - waited, 0) : 0;
  }

  private answer(write: Write, answer: Answer): void {
    const { connection, frame, receivedAt } = write;
    if (answer.type === 'ok' && answer.wait) {
      write.isCharged = true;
      this.pace(write, answer.wait);
      return;
    }
    this.metrics.observeStage('event', performance.now() - receivedAt);
    if (answer.type === 'ok') {
      if (answer.accepted) connection.send(['OK', answer.id, true, answer.reason]);
      else this.sendRefusal(connection, answer.id, answer.reason);
    } else if (answer.type === 'failed') {
      this.refuse(connection, frame, answer.reason);
    }
  }
}
