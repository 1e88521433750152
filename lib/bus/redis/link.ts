import type { Logger } from '../../log.ts';
import type { RedisClient } from '../../redis/client.ts';
import type { Payloads } from '../../redis/payloads.ts';
import type { Keys } from './keys.ts';
import type { Limits } from './limits.ts';
import type { Partitions } from './partitions.ts';

/** What the parts of one bus share. */
export interface Link {
  /** For every command that does not block. It has one connection to each master. */
  redis: RedisClient;
  /** Of the home partition. */
  keys: Keys;
  partitions: Partitions;
  payloads: Payloads;
  limits: Limits;
  log: Logger;
}

export type StreamEntry = [id: Buffer, fields: Buffer[]];

/** What XREAD and XREADGROUP return. */
export type StreamRead = [key: Buffer, entries: StreamEntry[]][] | null;

/** Pause before a failed read is tried again. */
export const RETRY_DELAY = 100;
