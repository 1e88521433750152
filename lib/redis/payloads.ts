import { randomBytes } from 'node:crypto';
import type { RedisClient } from './client.ts';
import { redisKey } from './keys.ts';

/** A payload up to this size costs less in its entry than a second command would. */
const MAX_INLINE_BYTES = 4096;
/** Random slots to try for one whose master is up. */
const MAX_TRIES = 8;

const GET_RANGES = `#!lua flags=no-writes
local texts = {}
for place = 2, #ARGV, 2 do texts[place / 2] = redis.call('GETRANGE', KEYS[1], ARGV[place - 1], ARGV[place] - 1) end
return texts`;

/**
 * Keeps the bulk of an ordered stream's entries in keys of their own, spread over a Redis Cluster's masters. The
 * stream's master then works for each entry, and not for each byte that each reader takes.
 */
export class Payloads {
  private readonly redis: RedisClient;

  constructor(redis: RedisClient) {
    this.redis = redis;
  }

  /**
   * Gives the payload's key, or undefined if the payload has to go into the entry itself. `life`, in milliseconds,
   * ends a payload that nobody drops.
   */
  async put(payload: Buffer | string, life: number): Promise<string | undefined> {
    if (!this.redis.isCluster || payload.length <= MAX_INLINE_BYTES) return undefined;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const key = redisKey({ REDIS_PREFIX: this.redis.prefix }, 'payload', randomBytes(12).toString('base64url'));
      if (!this.redis.isUp(key)) continue;
      const stored = this.redis.for(key).set(key, payload, 'PX', life);
      return stored.then(
        () => key,
        () => undefined,
      );
    }
    return undefined;
  }

  /** The payload, or only its first `bytes`. Undefined if it is gone; rejects if its master cannot be asked. */
  async get(key: string, bytes?: number): Promise<Buffer | undefined> {
    const redis = this.redis.for(key);
    const payload = await (bytes === undefined ? redis.getBuffer(key) : redis.getrangeBuffer(key, 0, bytes - 1));
    return payload?.length ? payload : undefined;
  }

  /** The texts from each start up to its end, in bytes. Undefined and rejects as `get` does. */
  async getRanges(key: string, ranges: readonly [start: number, end: number][]): Promise<string[] | undefined> {
    if (ranges.length === 0) return [];
    const texts = (await this.redis.for(key).eval(GET_RANGES, 1, key, ...ranges.flat())) as string[];
    return texts.includes('') ? undefined : texts;
  }

  drop(keys: readonly (string | Buffer)[]): void {
    for (const key of keys.map(String)) {
      if (!this.redis.isUp(key)) continue;
      this.redis
        .for(key)
        .del(key)
        .catch(() => {});
    }
  }
}
