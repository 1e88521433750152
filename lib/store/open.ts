// Picks the store that the configuration names. Each is imported when chosen, so a worker loads one client library.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Registry } from 'prom-client';
import type { Measure } from '../cli/progress.ts';
import type { Config } from '../config/config.ts';
import type { Logger } from '../log.ts';
import { UsageError } from '../usage-error.ts';
import type { Store } from './store.ts';

export interface OpenOptions {
  /** Has SQLite run searches and slow reads on other threads, so that the caller's stays free. */
  readThreads?: boolean;
  /** Has this process carry out upgrades of a cluster's index in the background, and report on them to the registry. */
  upgrades?: { registry: Registry };
  /** Called once a later version has upgraded the index. The store serves no events from then on. */
  onNewerFormat?(error: Error): void;
}

export interface UpgradeOptions {
  shards?: number;
  /** Switches to the new index even while workers of an older version are running. */
  force?: boolean;
  onProgress?(measure: Measure): void;
}

export async function openStore(config: Config, log: Logger, options?: OpenOptions): Promise<Store> {
  const own = await openOwnStore(config, log, options);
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

async function openOwnStore(config: Config, log: Logger, options?: OpenOptions): Promise<Store> {
  if (config.mode === 'cluster')
    return (await import('./opensearch/index.ts')).openOpenSearchStore(config, log, options);
  return (await import('./sqlite/index.ts')).openSqliteStore(config, log, options?.readThreads);
}

/** Makes the store fit to serve. Safe to repeat. Resolves false if an upgrade is left to a cluster's storage workers. */
export async function migrateStore(config: Config, log: Logger, shards?: number): Promise<boolean> {
  if (config.mode === 'cluster') return (await import('./opensearch/index.ts')).migrateOpenSearch(config, log, shards);
  await (await import('./sqlite/index.ts')).migrateSqlite(config, log);
  return true;
}

/** Like `migrateStore`, but waits for an upgrade to end. Resolves false if workers of an older version hold it up. */
export async function upgradeStore(config: Config, log: Logger, options: UpgradeOptions): Promise<boolean> {
  if (config.mode !== 'cluster') return migrateStore(config, log);
  return (await import('./opensearch/index.ts')).upgradeOpenSearch(config, log, options);
}
