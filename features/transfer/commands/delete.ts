import { Progress } from '../../../lib/cli/progress.ts';
import { idOfJson, nowInSeconds } from '../../../lib/nostr/event.ts';
import { quote } from '../../../lib/nostr/refusal.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { countMatches, estimateCount, matchesOf, parseOneFilter, withStore } from './selection.ts';

export async function deleteEvents(
  host: CommandHost,
  options: { filter?: string; age?: number; dryRun?: boolean },
): Promise<void> {
  const { age, dryRun } = options;
  if (options.filter === undefined && age === undefined) throw new UsageError('Give --filter, --age or both.');
  const filter = parseOneFilter(options.filter);
  // Both are loose on purpose when reading: a search forgives typos and unknown terms, and null means no condition.
  for (const [field, value] of Object.entries([JSON.parse(options.filter ?? '{}')].flat()[0])) {
    if (field === 'search')
      throw new UsageError('delete takes no "search". Find the events with scan, then give "ids".');
    if (value === null) throw new UsageError(`${quote(field)} is null, which would match every event.`);
  }
  if (age !== undefined) {
    if (filter.until !== undefined) throw new UsageError('--age and a filter with "until" do not go together.');
    filter.until = nowInSeconds() - age;
  }
  await withStore(host, 'delete', async (store) => {
    if (dryRun) return console.error(`Would delete ${await countMatches(store, [filter])} events.`);
    const total = await estimateCount(store, [filter]);
    let events = 0;
    const progress = new Progress('Deleting', () => ({ events, fraction: total && events / total }));
    try {
      for await (const page of matchesOf(store, [filter], 'newest')) {
        events += await store.remove(page.map(idOfJson), { force: true });
        progress.tick();
      }
    } finally {
      progress.stop();
      progress.say(`Deleted ${events} events.`);
    }
  });
}
