import { Progress } from '../../../lib/cli/progress.ts';
import { lockDataDir } from '../../../lib/data-lock.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { migrateStore, openExistingStore, openStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { StoreCopy } from '../copy-store.ts';
import { contentsOf } from '../store-contents.ts';
import { commandSetup } from './selection.ts';

export async function moveToCluster(host: CommandHost, { fromIndex }: { fromIndex?: string }): Promise<void> {
  const { config: given, log } = await commandSetup(host, 'move-to-cluster');
  const { DATA_DIR } = given;
  if (given.mode !== 'cluster') throw new UsageError('Set REDIS_URL and OPENSEARCH_URL to the cluster to move to.');
  if (fromIndex === given.OPENSEARCH_INDEX) throw new UsageError('Set OPENSEARCH_INDEX to the new name to move to.');
  // In proxy mode too it is our own stores that are meant.
  const cluster = { ...given, UPSTREAM_RELAY: undefined };
  const origin = fromIndex ? { OPENSEARCH_INDEX: fromIndex } : { mode: 'embedded' as const };
  const source = await openExistingStore({ ...cluster, ...origin }, log);
  if (!fromIndex && !lockDataDir(DATA_DIR)) {
    throw new UsageError(`The relay in ${DATA_DIR} is running. Stop it first, so that nothing is left behind.`);
  }
  await migrateStore(cluster, log);
  const target = await openStore(cluster, log);

  const { events: total } = await source.status();
  const copy = new StoreCopy(contentsOf(source), target);
  const progress = new Progress('Copying', () => ({ events: copy.events.total, fraction: copy.events.total / total }));
  try {
    await copy.run();
  } finally {
    progress.stop();
    await Promise.all([source.close(), target.close()]);
  }
  progress.say(
    `Copied ${copy.events.total} events (${copy.events}), ${copy.tombstones} records of deletions and replacements, and ${copy.records} records of bans, members and settings in ${progress.elapsed}.`,
  );
}
