import type { WantsEvent } from './log-summary.ts';
import type { LogEntry, Message, Queue, Reply } from './messages.ts';

export interface ConsumeOptions {
  /** The handler gets whatever has arrived, up to about this many messages. One `send` is never split. */
  maxBatch: number;
  /** How many batches may be in the handler at once. */
  concurrency: number;
}

/**
 * `redelivered` says that another attempt may have done part of the work. After `makeRoom()` the batch stays in hand
 * but no longer counts towards `concurrency`, so that only the queue's size bounds such batches.
 */
export type BatchHandler<Q extends Queue> = (
  messages: Message<Q>[],
  redelivered: boolean,
  makeRoom: () => void,
) => Promise<void>;

export interface Consumer {
  /** Takes no more work, and resolves when the batches in hand are done. */
  stop(): Promise<void>;
}

export interface LogFollower {
  /**
   * Lets a bus leave events out of an entry. It may be asked before the entries ahead have arrived, but only of events
   * that are already in the log.
   */
  wants?: WantsEvent;
  /** Entries arrive once each, in rising position. */
  entry(entry: LogEntry, position: number): void;
  /**
   * Entries or requests were, or may have been, lost: the log was trimmed or wiped, the connection stayed down, or
   * a worker died with its work. Following goes on from the log's end, and positions may start again.
   */
  gap(cause: string): void;
}

export interface QueueStatus {
  /** Messages sent and not yet finished. */
  depth: number;
  /** How long the oldest of them has waited, in seconds. */
  age: number;
}

/**
 * Carries what is in flight between the services. It keeps nothing that has to survive.
 *
 * A message reaches one consumer. If that consumer dies or its handler rejects, the message is delivered again, or
 * its sender gets a `failed` reply, or followers see a `gap`. A message may arrive twice, and one send or reply may
 * overtake another. Of the calls that one instance makes, a `head` takes effect before any later `send`, appends take
 * effect in order, and a follower gets an appended entry before any later `reply`. While the bus is down, calls
 * reject promptly instead of waiting.
 */
export interface Bus {
  /** This instance's own address, for `replyTo`. A restarted process gets a new one. */
  readonly address: string;
  /** Rejects with a `rate-limited:` Refusal when the queue is full. */
  send<Q extends Queue>(queue: Q, messages: Message<Q>[]): Promise<void>;
  /** Once per queue and instance. Sends are spread over the consumers, favouring those with less to do. */
  consume<Q extends Queue>(queue: Q, options: ConsumeOptions, handler: BatchHandler<Q>): Promise<Consumer>;
  /** Replies to an address that has gone are dropped. */
  reply(address: string, replies: Reply[]): Promise<void>;
  /** Once per instance. */
  onReplies(handler: (replies: Reply[]) => void): Promise<void>;

  /** Appends to the commit log. */
  append(entry: LogEntry): Promise<void>;
  /** The position of the last entry. Every append that has resolved is at or before it. */
  head(): Promise<number>;
  /** Follows the log from its present end. Once per instance. */
  follow(follower: LogFollower): Promise<void>;

  /** Tells every subscriber, this instance included. Best effort: one that is cut off misses it. */
  publish(topic: string, payload: unknown): Promise<void>;
  subscribe<T>(topic: string, handler: (payload: T) => void): Promise<void>;
  /**
   * Takes `key` for `owner` for `ttl` milliseconds, or extends it if `owner` has it. False if another owner has it.
   * Good for leases and for "seen before"; it does not survive a wipe or a restart.
   */
  claim(key: string, owner: string, ttl: number): Promise<boolean>;

  /** Rejects, within about two seconds, if the bus cannot serve. */
  status(): Promise<Record<Queue, QueueStatus>>;
  /** Whether the bus is known to be out of reach, so that a send would fail at once. */
  isCutOff?(): boolean;
  close(): Promise<void>;
}
