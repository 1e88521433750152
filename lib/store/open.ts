// Picks the store that the configuration names. Each is imported when chosen, so a worker loads one client library.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Config } from '../config/config.ts';
import type { Logger } from '../log.ts';
import { UsageError } from '../usage-error.ts';
import type { Store } from './store.ts';

export async function openStore(config: Config, log: Logger): Promise<Store> {
  const own = await openOwnStore(config, log);
  if (!config.UPSTREAM_RELAY) return own;
  return new (await import('./proxy/index.ts')).ProxyStore(config.UPSTREAM_RELAY, config, own);
}

/** False where opening would create an empty database. A cluster's missing index fails by itself. */
export function hasStore({ mode, DATA_DIR }: Config): boolean {
  return mode === 'cluster' || existsSync(join(DATA_DIR, 'rookery.db'));
}

/** For commands that read, to which a mistyped DATA_DIR would look like an empty relay. */
export function expectStore(config: Config): void {
  if (hasStore(config)) return;
  throw new UsageError(`There is no database in ${config.DATA_DIR}. Set DATA_DIR to the relay's folder.`);
}

export async function openExistingStore(config: Config, log: Logger): Promise<Store> {
  expectStore(config);
  return openStore(config, log);
}

async function openOwnStore(config: Config, log: Logger): Promise<Store> {
  if (config.mode === 'cluster') return (await import('./opensearch/index.ts')).openOpenSearchStore(config, log);
  return (await import('./sqlite/index.ts')).openSqliteStore(config, log);
}

/** Creates the store, or brings its format up to date. Safe to repeat. */
export async function migrateStore(config: Config, log: Logger): Promise<void> {
  if (config.mode === 'cluster') return (await import('./opensearch/index.ts')).migrateOpenSearch(config, log);
  return (await import('./sqlite/index.ts')).migrateSqlite(config, log);
}
