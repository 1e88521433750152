import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import { type RedisConfig, redisIdentity, redisInfo } from '../../redis/connection.ts';
import { openRedis } from '../../redis/open.ts';
import { Payloads } from '../../redis/payloads.ts';
import { savesToDisk } from '../../redis/persistence.ts';
import { UsageError } from '../../usage-error.ts';
import type { Bus } from '../bus.ts';
import { LIMITS, type Limits } from './limits.ts';
import type { Link } from './link.ts';
import { Partitions } from './partitions.ts';
import { RedisBus } from './redis-bus.ts';

/** The formats of the keys and of the entries in them. Workers of the two formats would not see each other's work. */
const SINGLE_FORMAT = 1;
const CLUSTER_FORMAT = 2;

async function checkServer({ redis, keys, log }: Link): Promise<void> {
  const master = redis.masterOf(keys.slot);
  const info = await redisInfo(master);
  const { redis_version = '', maxmemory, maxmemory_policy, cluster_enabled } = info;
  if (Number.parseInt(redis_version, 10) < 7) {
    throw new UsageError(`REDIS_URL: expected Redis 7 or later, found ${redis_version}`);
  }
  if (Number(maxmemory) > 0 && maxmemory_policy !== 'noeviction') {
    log.warn({ maxmemory_policy }, 'Redis may evict requests in flight: set maxmemory-policy to noeviction');
  }
  if (await savesToDisk(master, info)) {
    log.warn(
      "Redis writes events in flight to its disk, signers' and wallets' messages among them. " +
        'It needs no persistence: set `save ""` and `appendonly no`',
    );
  }
  if (cluster_enabled !== '1' || redis.isCluster) return;
  await master.exists(keys.version).catch((error: Error) => {
    if (!error.message.startsWith('MOVED')) throw error;
    throw new UsageError('REDIS_URL names a node of a Redis Cluster. Set REDIS_CLUSTER=true.');
  });
}

async function checkFormat({ redis, keys }: Link): Promise<void> {
  const format = redis.isCluster ? CLUSTER_FORMAT : SINGLE_FORMAT;
  const commands = redis.for(keys.slot);
  const found = await commands.get(keys.version);
  // A full Redis refuses this, and is no reason not to start.
  if (found === null) await commands.set(keys.version, format, 'NX').catch(() => {});
  if (found === null || Number(found) === format) return;
  const remedy =
    Number(found) > CLUSTER_FORMAT
      ? 'Upgrade it, or set another REDIS_PREFIX.'
      : 'To change REDIS_CLUSTER, stop every worker and set another REDIS_PREFIX.';
  throw new UsageError(`Redis holds queues in format ${found}, and this Rookery uses format ${format}. ${remedy}`);
}

export async function openRedisBus(
  config: RedisConfig & Pick<Config, 'MAX_QUEUE_DEPTH'>,
  log: Logger,
  limits: Partial<Limits> = {},
): Promise<Bus> {
  const redis = await openRedis(config, log, 'bus');
  const partitions = new Partitions(redis, config);
  const payloads = new Payloads(redis);
  const link = { redis, log, keys: partitions.home, partitions, payloads, limits: { ...LIMITS, ...limits } };
  try {
    await checkServer(link);
    await checkFormat(link);
    const master = redis.masterOf(link.keys.slot);
    return new RedisBus(link, {
      maxDepth: config.MAX_QUEUE_DEPTH,
      identity: await redisIdentity(master),
      database: master.options.db ?? 0,
    });
  } catch (error) {
    redis.disconnect();
    throw error;
  }
}
