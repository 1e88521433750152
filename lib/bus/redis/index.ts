import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import { connectRedis, type RedisConfig, redisIdentity, redisInfo } from '../../redis.ts';
import { UsageError } from '../../usage-error.ts';
import type { Bus } from '../bus.ts';
import { Keys } from './keys.ts';
import { LIMITS, type Limits } from './limits.ts';
import type { Link } from './link.ts';
import { RedisBus } from './redis-bus.ts';

/** Of the keys and of the entries in them. */
const FORMAT_VERSION = 1;

async function checkServer({ redis, keys, log }: Link): Promise<void> {
  const { redis_version = '', maxmemory, maxmemory_policy } = await redisInfo(redis);
  if (Number.parseInt(redis_version, 10) < 7) {
    throw new UsageError(`REDIS_URL: expected Redis 7 or later, found ${redis_version}`);
  }
  if (Number(maxmemory) > 0 && maxmemory_policy !== 'noeviction') {
    log.warn({ maxmemory_policy }, 'Redis may evict requests in flight: set maxmemory-policy to noeviction');
  }
  const version = await redis.get(keys.version);
  if (Number(version) > FORMAT_VERSION) {
    throw new UsageError(
      `Redis holds queues in format ${version}, and this Rookery knows only ${FORMAT_VERSION}. Upgrade it, or set another REDIS_PREFIX.`,
    );
  }
  // A full Redis refuses this, and is no reason not to start.
  if (version === null) await redis.set(keys.version, FORMAT_VERSION, 'NX').catch(() => {});
}

export async function openRedisBus(
  config: RedisConfig & Pick<Config, 'MAX_QUEUE_DEPTH'>,
  log: Logger,
  limits: Partial<Limits> = {},
): Promise<Bus> {
  const redis = await connectRedis(config, log, 'bus');
  const link = { redis, log, keys: new Keys(config), limits: { ...LIMITS, ...limits } };
  try {
    await checkServer(link);
    return new RedisBus(link, {
      maxDepth: config.MAX_QUEUE_DEPTH,
      identity: await redisIdentity(redis),
      connect: (purpose) => connectRedis(config, log, purpose),
    });
  } catch (error) {
    redis.disconnect();
    throw error;
  }
}
