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

/** Counts from `first`, so that the rate and the time left are right for a resumed upgrade too. */
function progressFrom(first: Measure, latest: () => Measure): Progress {
  const before = first.fraction ?? 0;
  const verb = before < 0.1 ? 'Upgrading' : `Upgrading the last ${Math.ceil(100 * (1 - before))}%`;
  return new Progress(verb, () => {
    const { events, fraction = 0 } = latest();
    return { events: Math.max(0, events - first.events), fraction: (fraction - before) / (1 - before) };
  });
}

export async function migrate(config: Config, options: MigrateOptions = {}): Promise<void> {
  // On a terminal, the line of progress takes the place of the log's reports.
  const level = process.stderr.isTTY && config.LOG_LEVEL === 'info' ? 'warn' : config.LOG_LEVEL;
  const log = createLogger(level, 'migrate');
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
    progress ??= progressFrom(latest, () => measure);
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
