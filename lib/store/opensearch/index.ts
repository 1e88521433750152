// The cluster's Store: events in OpenSearch, and in Redis the few that searches cannot see yet.
import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import { oppositeKey } from '../../redis/keys.ts';
import { openRedis } from '../../redis/open.ts';
import { UsageError } from '../../usage-error.ts';
import type { Store } from '../store.ts';
import { Connection } from './connection.ts';
import { migrate, readLayout } from './indices.ts';
import { OpenSearchStore } from './store.ts';

/** Whatever goes wrong on first contact is for the operator to mend. */
function forOperator(error: unknown): never {
  if (error instanceof UsageError) throw error;
  const { message, code = '' } = error as NodeJS.ErrnoException;
  const hint = /CERT|SIGNATURE/.test(code) ? '. Set OPENSEARCH_CA_FILE to the authority that signed it' : '';
  throw new UsageError(`OPENSEARCH_URL: cannot use OpenSearch: ${message || code}${hint}`, { cause: error });
}

export async function openOpenSearchStore(config: Config, log: Logger): Promise<Store> {
  const connection = new Connection(config);
  try {
    const layout = await readLayout(connection, config).catch(forOperator);
    const redis = await openRedis(config, log, 'store');
    const journalKey = oppositeKey(config, `journal:${config.OPENSEARCH_INDEX}`);
    return new OpenSearchStore({ connection, layout, redis, journalKey, config });
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** Creates what is missing. Any number of processes may run it at once. */
export async function migrateOpenSearch(config: Config, log: Logger): Promise<void> {
  const connection = new Connection(config);
  try {
    await migrate(connection, config, log).catch(forOperator);
  } finally {
    await connection.close();
  }
}
