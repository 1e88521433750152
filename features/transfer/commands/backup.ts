import { existsSync, renameSync, rmSync, statSync } from 'node:fs';
import { Progress } from '../../../lib/cli/progress.ts';
import { formatBytes } from '../../../lib/cli/sizes.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { migrateStore, openExistingStore, openStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { type Counts, contentsOfBackup, verifyBackup, writeBackup } from '../backup-file.ts';
import { StoreCopy } from '../copy-store.ts';
import { contentsOf } from '../store-contents.ts';
import { commandSetup, countMatches, placeOfStore } from './selection.ts';

function describe({ events, marks, records }: Counts): string {
  return `${events} events, ${marks} records of deletions and replacements, and ${records} of bans, members and settings`;
}

/** Runs a step that counts what it has passed, under a line of progress. */
async function counting(
  verb: string,
  total: number | undefined,
  step: (counts: Counts) => Promise<void>,
): Promise<Counts> {
  const counts = { events: 0, marks: 0, records: 0 };
  const progress = new Progress(verb, () => ({ events: counts.events, fraction: total && counts.events / total }));
  await step(counts).finally(() => progress.stop());
  return counts;
}

export async function backUp(host: CommandHost, path: string): Promise<void> {
  if (existsSync(path)) throw new UsageError(`${path} exists already. Choose another name, or remove it.`);
  const { config, log } = await commandSetup(host, 'backup');
  // In proxy mode too it is our own store that is meant.
  const store = await openExistingStore({ ...config, UPSTREAM_RELAY: undefined }, log);
  // The name appears only once the backup is whole.
  const unfinished = `${path}.${process.pid}.partial`;
  process.once('exit', () => rmSync(unfinished, { force: true }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));
  try {
    const { events } = await store.status();
    const written = await counting('Writing', events, (counts) => writeBackup(unfinished, contentsOf(store), counts));
    await counting('Verifying', written.events, (counts) => verifyBackup(unfinished, counts));
    renameSync(unfinished, path);
    console.error(`Wrote and verified ${path} (${formatBytes(statSync(path).size)}): ${describe(written)}.`);
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw syscall === 'open' ? new UsageError(`Cannot write ${path} (${code}).`) : error;
  } finally {
    await store.close();
  }
}

export async function restore(
  host: CommandHost,
  path: string,
  options: { merge?: boolean; check?: boolean },
): Promise<void> {
  const held = await counting('Verifying', undefined, (counts) => verifyBackup(path, counts));
  if (options.check) return console.error(`${path} is whole: ${describe(held)}.`);
  const { config: given, log } = await commandSetup(host, 'restore');
  const config = { ...given, UPSTREAM_RELAY: undefined };
  await migrateStore(config, log);
  const store = await openStore(config, log);
  const copy = new StoreCopy(contentsOfBackup(path), store);
  const progress = new Progress('Restoring', () => ({
    events: copy.events.total,
    fraction: copy.events.total / held.events,
  }));
  try {
    if (!options.merge && (await countMatches(store, [{ limit: 1 }])) > 0) {
      throw new UsageError(
        `There are events in ${placeOfStore(config)} already. Restore into an empty store, or add --merge.`,
      );
    }
    await copy.run();
    // A running relay would do this in the background, and a stopped one only after its start.
    while (config.mode === 'embedded' && (await store.upkeep(nowInSeconds()))) progress.tick();
  } finally {
    progress.stop();
    await store.close();
  }
  progress.say(`Restored ${describe(held)} into ${placeOfStore(config)}, in ${progress.elapsed}.`);
}
