// Reasons to put off the switch to an index that is filled. Where a server will not tell, the switch goes ahead.
import { ReplyError } from 'ioredis';
import type { Config } from '../../../config/config.ts';
import type { RedisClient } from '../../../redis/client.ts';
import { SEARCH_FORMAT } from '../../../search/document.ts';
import { type Connection, OpenSearchError } from '../connection.ts';
import { FORMAT } from '../mappings.ts';
import { generationOf, type IndexInfo } from './catalog.ts';
import { journalKeyOf } from './journals.ts';

/** Names a store's connection to Redis, so that a later version can tell what this one reads. */
export const STORE_PURPOSE = `store-${FORMAT}.${SEARCH_FORMAT}`;

/** How many connected processes could not read the new index. */
export async function countOlderWorkers(redis: RedisClient, config: Config, current: IndexInfo): Promise<number> {
  const head = `${journalKeyOf(config, generationOf(current))}:head`;
  // Every store uses the journal, so every store is connected to its server.
  const clients = await redis
    .masterOf(head)
    .call('CLIENT', 'LIST')
    .catch((error: unknown) => {
      if (error instanceof ReplyError) return '';
      throw error;
    });
  const ownDatabase = Number(new URL(config.REDIS_URL ?? '').pathname.slice(1));
  // Workers of format 1 name no format.
  const stores = String(clients).matchAll(/ name=(\S+):store(?:-(\d+)\.(\d+))? .*? db=(\d+) /g);
  return [...stores].filter(
    ([, prefix, format = 1, searchFormat = 1, database]) =>
      prefix === config.REDIS_PREFIX &&
      Number(database) === ownDatabase &&
      (Number(format) < FORMAT || Number(searchFormat) < SEARCH_FORMAT),
  ).length;
}

/** OpenSearch does not delete an index while it takes a snapshot of it. */
export async function isInSnapshot(connection: Connection, index: string): Promise<boolean> {
  try {
    const { snapshots } = await connection.request<{ snapshots: { indices: object }[] }>('GET', '/_snapshot/_status');
    return snapshots.some(({ indices }) => index in indices);
  } catch (error) {
    if (error instanceof OpenSearchError && error.status < 500) return false;
    throw error;
  }
}
