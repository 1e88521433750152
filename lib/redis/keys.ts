import { Command } from 'ioredis';
import type { RedisConfig } from './connection.ts';

const SLOTS = 16_384;
/** How far from the exact opposite slot a key may be. */
const OPPOSITE_TOLERANCE = 64;

/** Redis Cluster keeps keys with the same text in braces in one slot, so that a script may use several of them. */
export function redisKey(config: Pick<RedisConfig, 'REDIS_PREFIX'>, name: string, tag = ''): string {
  return `{${config.REDIS_PREFIX}${tag && `#${tag}`}}:${name}`;
}

export function slotOf(key: string): number {
  return new Command('get', [key]).getSlot() as number;
}

/**
 * On a Redis Cluster, a key that is half of all slots away from the keys without a tag. Masters that own even ranges
 * of slots therefore never hold both.
 */
export function oppositeKey(config: Pick<RedisConfig, 'REDIS_PREFIX' | 'REDIS_CLUSTER'>, name: string): string {
  const plain = redisKey(config, name);
  if (!config.REDIS_CLUSTER) return plain;
  const home = slotOf(plain);
  for (let attempt = 0; ; attempt++) {
    const key = redisKey(config, name, `opposite${attempt}`);
    if (Math.abs(Math.abs(slotOf(key) - home) - SLOTS / 2) <= OPPOSITE_TOLERANCE) return key;
  }
}
