import type { Logger } from '../log.ts';
import type { RedisClient } from './client.ts';
import { RedisCluster } from './cluster.ts';
import { connectRedis, type RedisConfig } from './connection.ts';
import { checkRights } from './rights.ts';

/** Resolves when Redis is ready, or throws a UsageError with the cause. */
export async function openRedis(config: RedisConfig, log: Logger, purpose: string): Promise<RedisClient> {
  if (config.REDIS_CLUSTER) return RedisCluster.open(config, log, purpose);
  const redis = await connectRedis(config, log, purpose);
  await checkRights(redis, config).catch((error: unknown) => {
    redis.disconnect();
    throw error;
  });
  let session = 0;
  redis.on('close', () => session++);
  return {
    isCluster: false,
    masters: 1,
    prefix: config.REDIS_PREFIX,
    for: () => redis,
    masterOf: () => redis,
    addressOf: () => 'master',
    isUp: () => redis.status === 'ready',
    sessionOf: () => session,
    connect: (_key, ownPurpose) => connectRedis(config, log, ownPurpose),
    hasHandedOver: async () => false,
    onChange: (listener) => redis.on('ready', listener),
    disconnect: () => redis.disconnect(),
  };
}
