// The cluster's Store: events in OpenSearch, and in Redis the few that searches cannot see yet.
import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import { openRedis } from '../../redis/open.ts';
import { UsageError } from '../../usage-error.ts';
import type { OpenOptions, UpgradeOptions } from '../open.ts';
import type { Store } from '../store.ts';
import { Connection } from './connection.ts';
import { IndexClient } from './index-client.ts';
import { createIndices } from './indices.ts';
import { STATE_FORMAT } from './mappings.ts';
import { OpenSearchState } from './state.ts';
import { describe, readCatalog, requireIndex, stateAlias } from './upgrade/catalog.ts';
import { IndexFollower } from './upgrade/index-follower.ts';
import { planUpgrade } from './upgrade/plan.ts';
import { upgradeInBackground, upgradeNow } from './upgrade/runners.ts';
import { SwitchingStore } from './upgrade/switching-store.ts';
import { Upgrader } from './upgrade/upgrader.ts';

/** Whatever goes wrong on first contact is for the operator to mend. */
function forOperator(error: unknown): never {
  if (error instanceof UsageError) throw error;
  const { message, code = '' } = error as NodeJS.ErrnoException;
  const hint = /CERT|SIGNATURE/.test(code) ? '. Set OPENSEARCH_CA_FILE to the authority that signed it' : '';
  throw new UsageError(`OPENSEARCH_URL: cannot use OpenSearch: ${message || code}${hint}`, { cause: error });
}

export async function openOpenSearchStore(config: Config, log: Logger, options: OpenOptions = {}): Promise<Store> {
  const connection = new Connection(config);
  /** In the order in which they must run. */
  const closers = [() => connection.close()];
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0)) await closer();
  };
  try {
    const state = stateAlias(config);
    requireIndex(state, await describe(connection, [state]));
    const follower = await IndexFollower.start({ connection, config, log, onNewerFormat: options.onNewerFormat });
    closers.unshift(() => follower.close());
    if (options.upgrades) {
      const redis = await openRedis(config, log, 'upgrade');
      closers.unshift(upgradeInBackground({ connection, redis, config, log }, options.upgrades.registry));
    }
    const records = new OpenSearchState(new IndexClient(connection, state, 1, STATE_FORMAT));
    return new SwitchingStore(follower, records, close);
  } catch (error) {
    await close();
    return forOperator(error);
  }
}

async function withConnection<T>(config: Config, work: (connection: Connection) => Promise<T>): Promise<T> {
  const connection = new Connection(config);
  try {
    return await work(connection).catch(forOperator);
  } finally {
    await connection.close();
  }
}

/**
 * Creates what is missing, and begins an upgrade if one is due, which storage workers then carry out. Resolves true
 * if none is under way. Any number of processes may run it at once.
 */
export function migrateOpenSearch(config: Config, log: Logger, shards?: number): Promise<boolean> {
  return withConnection(config, async (connection) => {
    await createIndices(connection, { ...config, OPENSEARCH_SHARDS: shards ?? config.OPENSEARCH_SHARDS }, log);
    return !(await planUpgrade({ connection, config, log }, shards));
  });
}

/** Migrates, and waits for the upgrade, doing the work if nobody else does. False if older workers hold it up. */
export async function upgradeOpenSearch(config: Config, log: Logger, options: UpgradeOptions): Promise<boolean> {
  const { shards, force, onProgress } = options;
  if (await migrateOpenSearch(config, log, shards)) return true;
  return withConnection(config, async (connection) => {
    const redis = await openRedis(config, log, 'upgrade');
    const parts = { connection, redis, config, log, force };
    try {
      // An upgrade that was under way already may lead to another number of shards, so a second may follow.
      for (const isSecond of [false, true]) {
        if (isSecond && !(await planUpgrade(parts, shards))) return true;
        const before = await readCatalog(connection, config);
        if (!(await upgradeNow(new Upgrader(parts), log, onProgress))) return false;
        if (before.next && (await readCatalog(connection, config)).current.uuid === before.current.uuid) {
          throw new UsageError('The new index was given up, and the old one serves on. The log says why.');
        }
      }
      return true;
    } finally {
      redis.disconnect();
    }
  });
}
