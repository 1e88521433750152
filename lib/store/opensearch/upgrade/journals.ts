// A journal holds sequence numbers, so each index has its own.
import { ReplyError } from 'ioredis';
import type { Config } from '../../../config/config.ts';
import type { RedisClient } from '../../../redis/client.ts';
import { oppositeKey } from '../../../redis/keys.ts';
import { generationOf, type IndexInfo } from './catalog.ts';

const CLOSED = 'This index has been upgraded. Upgrade Rookery.';

export function journalKeyOf(config: Config, generation: number): string {
  return oppositeKey(config, `journal:${config.OPENSEARCH_INDEX}${generation === 0 ? '' : `:${generation}`}`);
}

/**
 * Workers of format 1 would follow the alias to the new index, and miss its latest writes. A string in the place of
 * their journal's head fails their every read and write. It is set again and again, because Redis may be wiped.
 */
export async function shutOutFormat1(redis: RedisClient, config: Config, index: IndexInfo): Promise<void> {
  // Those workers cannot use a Redis Cluster.
  if (redis.isCluster || !index.meta.source?.descendsFromFormat1) return;
  const head = `${journalKeyOf(config, 0)}:head`;
  await redis
    .for(head)
    .set(head, CLOSED)
    .catch((error: unknown) => {
      // Redis is full, which must not stop the store.
      if (!(error instanceof ReplyError)) throw error;
    });
}

/**
 * To be done before the first write to an index. A worker that still answers from its memory of an earlier index
 * then finds its journal gone, tries to refresh that index, and learns of the switch.
 */
export async function closeEarlierJournals(redis: RedisClient, config: Config, index: IndexInfo): Promise<void> {
  const deleteIf = async (type: string, key: string): Promise<void> => {
    if ((await redis.for(key).type(key)) === type) await redis.for(key).del(key);
  };
  for (let generation = 0; generation < generationOf(index); generation++) {
    const journal = journalKeyOf(config, generation);
    await deleteIf('hash', `${journal}:head`);
    await deleteIf('stream', `${journal}:entries`);
  }
  await shutOutFormat1(redis, config, index);
  // The first index may be back, from a backup.
  if (generationOf(index) === 0) await deleteIf('string', `${journalKeyOf(config, 0)}:head`);
}
