import { type Measure, Progress } from '../lib/cli/progress.ts';
import type { Config } from '../lib/config/config.ts';
import { createLogger } from '../lib/log.ts';
import { migrateStore, upgradeStore } from '../lib/store/open.ts';
import { UsageError } from '../lib/usage-error.ts';

const MAX_SHARDS = 1024;

export interface MigrateOptions {
  background?: boolean;
  force?: boolean;
  shards?: string;
}

function shardsFrom(text: string | undefined, config: Config): number | undefined {
  if (text === undefined) return undefined;
  const shards = /^\d+$/.test(text) ? Number(text) : 0;
  if (config.mode !== 'cluster') throw new UsageError('--shards: only a cluster has shards');
  if (shards < 1 || shards > MAX_SHARDS) throw new UsageError(`--shards: expected an integer from 1 to ${MAX_SHARDS}`);
  if (shards < config.OPENSEARCH_SHARDS) {
    throw new UsageError('--shards: lower OPENSEARCH_SHARDS first, or the next start will raise the number again');
  }
  return shards;
}

export async function migrate(config: Config, options: MigrateOptions = {}): Promise<void> {
  const log = createLogger(config.LOG_LEVEL, 'migrate');
  const shards = shardsFrom(options.shards, config);
  const upToDate = `The ${config.mode} store is up to date.`;
  if (options.background) {
    const isDone = await migrateStore(config, log, shards);
    console.log(isDone ? upToDate : 'The store can serve. Storage workers upgrade it in the background.');
    return;
  }

  let progress: Progress | undefined;
  let measure: Measure;
  const onProgress = (latest: Measure): void => {
    measure = latest;
    progress ??= new Progress('Upgrading', () => measure);
  };
  const isDone = await upgradeStore(config, log, { shards, force: options.force, onProgress }).finally(() =>
    progress?.stop(),
  );
  console.log(
    isDone
      ? upToDate
      : 'The new index is filled, but workers of an older version are running. Replace them, and the new storage workers switch to it.',
  );
}
