import { npubEncode } from 'nostr-tools/nip19';
import { print } from '../../../lib/cli/print.ts';
import { Progress } from '../../../lib/cli/progress.ts';
import { formatBytes } from '../../../lib/cli/sizes.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { type Amount, type Statistics, StatisticsCounter } from '../statistics.ts';
import { estimateCount, matchesOf, parseOneFilter, withStore } from './selection.ts';

export interface StatsOptions {
  format: 'table' | 'json';
  limit: string;
  filter?: string;
}

const count = (number: number): string => number.toLocaleString('en');

/** The numbers come first, so that long labels fit a narrow window or wrap last. */
function table<Row extends Amount>(title: string, rows: readonly Row[], labelOf: (row: Row) => string): string {
  const line = (events: string, bytes: string, label: string): string =>
    `${events.padStart(11)}${bytes.padStart(9)}  ${label}`;
  return [
    line('events', 'bytes', title),
    ...rows.map((row) => line(count(row.events), formatBytes(row.bytes), labelOf(row))),
  ].join('\n');
}

function tables({ events, bytes, kinds, authors, ages, distinct }: Statistics, disk: string): string {
  return [
    `${count(events)} events, ${formatBytes(bytes)} as JSON. ${disk}`,
    table(`kind (${kinds.length} of ${count(distinct.kinds)})`, kinds, ({ kind }) => String(kind)),
    table(`author (${authors.length} of ${count(distinct.authors)})`, authors, ({ pubkey }) => npubEncode(pubkey)),
    table('age', ages, ({ age }) => age),
  ].join('\n\n');
}

export async function showStats(host: CommandHost, { format, limit, filter: text }: StatsOptions): Promise<void> {
  if (!/^[1-9]\d{0,5}$/.test(limit)) throw new UsageError('--limit must be a whole number from 1 to 999999.');
  const filters = [parseOneFilter(text)];
  await withStore(host, 'stats', async (store) => {
    const [counter, total] = [new StatisticsCounter(nowInSeconds()), await estimateCount(store, filters)];
    const progress = new Progress('Counting', () => ({
      events: counter.total.events,
      fraction: total && counter.total.events / total,
    }));
    try {
      for await (const page of matchesOf(store, filters, 'newest')) {
        for (const json of page) counter.add(json);
        progress.tick();
      }
    } finally {
      progress.stop();
    }
    const statistics = counter.result(Number(limit));
    const [{ bytes: storeBytes }, freeBytes] = await Promise.all([store.status(), store.freeBytes()]);
    const disk = `The store takes ${formatBytes(storeBytes)}${freeBytes === undefined ? '' : `, and ${formatBytes(freeBytes)} is free`}.`;
    await print(
      `${format === 'json' ? JSON.stringify({ storeBytes, freeBytes, ...statistics }, null, 2) : tables(statistics, disk)}\n`,
    );
  });
}
