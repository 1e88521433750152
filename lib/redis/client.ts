import type { Cluster } from 'ioredis';
import type { Redis } from './connection.ts';

export type Commands = Redis | Cluster;

/** A single Redis or a Redis Cluster, as far as their users must tell them apart. A single Redis has one master. */
export interface RedisClient {
  readonly isCluster: boolean;
  readonly masters: number;
  /** REDIS_PREFIX. */
  readonly prefix: string;
  /** Where to send commands on `key`. They follow it to a new master. Throws while its master is down. */
  for(key: string): Commands;
  /** The connection to the present master of `key`, for commands that name no key. Throws while it is down. */
  masterOf(key: string): Redis;
  /** Equal for keys that have the same master. Undefined if no master serves `key`. */
  addressOf(key: string): string | undefined;
  isUp(key: string): boolean;
  /** Changes when `key` gets another master, or the connection to its master is lost. */
  sessionOf(key: string): number;
  /**
   * A connection of the caller's own, for blocking or subscribing, which reconnects to wherever `key` goes.
   * On a Redis Cluster it resolves even if that master is down.
   */
  connect(key: string, purpose: string): Promise<Redis>;
  /** Whether the server with this `redisIdentity` gave `key` to another master by resharding, which loses nothing. */
  hasHandedOver(identity: string, key: string): Promise<boolean>;
  /** Calls `listener` whenever a key's master may have changed or come back. */
  onChange(listener: () => void): void;
  disconnect(): void;
}
