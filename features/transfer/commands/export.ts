import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Progress } from '../../../lib/cli/progress.ts';
import { parseTime } from '../../../lib/cli/time.ts';
import { newestJsonFirst } from '../../../lib/client/paging.ts';
import { createdAtOfJson } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import type { ScanOptions, Store } from '../../../lib/store/store.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { countMatches, estimateCount, matchesOf, parseFilters, parseOneFilter, withStore } from './selection.ts';

export interface ExportOptions {
  since?: string;
  until?: string;
  reverse?: boolean;
  filter?: string;
}

export async function exportEvents(
  host: CommandHost,
  { since, until, reverse, filter: text }: ExportOptions,
): Promise<void> {
  const filter = parseOneFilter(text);
  if (since !== undefined) filter.since = Math.max(parseTime('--since', since), filter.since ?? 0);
  if (until !== undefined)
    filter.until = Math.min(parseTime('--until', until), filter.until ?? Number.POSITIVE_INFINITY);
  await withStore(host, 'export', async (store) => {
    if (reverse || filter.limit === undefined) return print(store, [filter], reverse ? 'newest' : 'oldest');
    // `limit` means the newest events, in whichever order they are written.
    let last: string | undefined;
    for await (const page of matchesOf(store, [filter], 'newest')) last = page.at(-1);
    if (last === undefined) return;
    const oldest = last;
    const rest = { ...filter, since: createdAtOfJson(oldest), limit: undefined };
    await print(store, [rest], 'oldest', (json) => newestJsonFirst(json, oldest) < 0 || json === oldest);
  });
}

export async function scanEvents(host: CommandHost, text: string, options: { count?: boolean }): Promise<void> {
  const filters = parseFilters(text);
  await withStore(host, 'scan', async (store) => {
    if (options.count) console.log(await countMatches(store, filters));
    else await print(store, filters, 'newest');
  });
}

async function print(
  store: Store,
  filters: Filter[],
  order: ScanOptions['order'],
  keep: (json: string) => boolean = () => true,
): Promise<void> {
  // Events that scroll past on the terminal are their own progress.
  const isShown = !process.stdout.isTTY;
  const total = isShown ? await estimateCount(store, filters) : undefined;
  let events = 0;
  const progress = isShown ? new Progress('Writing', () => ({ events, fraction: total && events / total })) : undefined;
  async function* text(): AsyncGenerator<string> {
    for await (const page of matchesOf(store, filters, order)) {
      const kept = page.filter(keep);
      events += kept.length;
      progress?.tick();
      if (kept.length > 0) yield `${kept.join('\n')}\n`;
    }
  }
  try {
    await pipeline(Readable.from(text(), { highWaterMark: 1 }), process.stdout);
  } catch (error) {
    const { code, syscall, message } = error as NodeJS.ErrnoException;
    // A reader such as `head` has all that it wants.
    if (code !== 'EPIPE') throw syscall === 'write' ? new UsageError(`cannot write the events: ${message}`) : error;
  } finally {
    progress?.stop();
  }
}
