import { canAsk, confirm } from '../../../lib/cli/ask.ts';
import { Progress } from '../../../lib/cli/progress.ts';
import { parseSeconds } from '../../../lib/cli/time.ts';
import { idOfJson, nowInSeconds } from '../../../lib/nostr/event.ts';
import { quote } from '../../../lib/nostr/refusal.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { countMatches, estimateCount, matchesOf, parseOneFilter, placeOfStore, withStore } from './selection.ts';

function parseAge(text: string): number {
  // Someone who means six months by `6m` would lose everything.
  if (/[\d ]m$/.test(text)) throw new UsageError('--age: write minutes as in 6min, or months in days, as in 180d.');
  return parseSeconds('--age', text);
}

export async function deleteEvents(
  host: CommandHost,
  options: { filter?: string; age?: string; dryRun?: boolean; yes?: boolean },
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
    filter.until = nowInSeconds() - parseAge(age);
  }
  await withStore(host, 'delete', async (store, config) => {
    if (dryRun) return console.error(`Would delete ${await countMatches(store, [filter])} events.`);
    const isAsked = canAsk() && !options.yes;
    const total = await (isAsked ? countMatches : estimateCount)(store, [filter]);
    if (isAsked && total && !(await confirm(`Delete ${total} events from ${placeOfStore(config)}?`))) {
      throw new UsageError('Nothing was deleted.');
    }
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
