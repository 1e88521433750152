// Queries and scans.
import type { Filter } from '../../nostr/filter.ts';
import { correctableWordsIn } from '../../search/plan.ts';
import { cutToSize, mergeResults } from '../results.ts';
import type { QueryResult, ScanOptions } from '../store.ts';
import { keysBetween } from './keys.ts';
import { planFilter } from './plan.ts';
import { search } from './search.ts';
import { select } from './select.ts';
import type { Snapshot } from './snapshot.ts';
import { partsMatching, unknownWordsIn } from './text-plan.ts';

/** Past this, what many filters have found is merged and cut before the next one runs. */
const MAX_UNMERGED_EVENTS = 10_000;
const SCAN_PAGE_EVENTS = 2000;
const SCAN_PAGE_CHARACTERS = 8 * 1024 * 1024;

function queryOne(snapshot: Snapshot, filter: Filter, unknown: string[]): QueryResult {
  const { limit = Number.MAX_SAFE_INTEGER - 1 } = filter;
  // One more than the limit shows whether it cut anything off.
  const events =
    filter.search === undefined
      ? select(snapshot, planFilter(snapshot, filter), keysBetween(filter), limit + 1)
      : search(snapshot, { ...filter, search: filter.search }, unknown, limit + 1);
  const more = events.length > limit;
  if (more) events.pop();
  return { events, more };
}

export function query(snapshot: Snapshot, filters: readonly Filter[], maxBytes?: number): QueryResult {
  const unknownWords = unknownWordsIn(snapshot, filters);
  let results: QueryResult[] = [];
  let held = 0;
  for (const filter of filters) {
    const result = queryOne(snapshot, filter, unknownWords);
    results.push(result);
    held += result.events.length;
    if (held < MAX_UNMERGED_EVENTS) continue;
    results = [cutToSize(mergeResults(filters, results), maxBytes)];
    held = 0;
  }
  const result = cutToSize(mergeResults(filters, results), maxBytes, (json) => snapshot.whole(json));
  return correctableWordsIn(filters).length > 0 ? { ...result, unknownWords } : result;
}

export interface PageRequest {
  size: number;
  order: ScanOptions['order'];
  /** The last event of the page before. */
  after?: string;
}

export interface Page {
  events: string[];
  isLast: boolean;
}

export function readPage(snapshot: Snapshot, filter: Filter, { size, order, after }: PageRequest): Page {
  const parts = partsMatching(snapshot, filter, unknownWordsIn(snapshot, [filter]));
  const found = select(snapshot, parts, keysBetween(filter), size, order, after);
  const { events, more } = cutToSize({ events: found }, SCAN_PAGE_CHARACTERS, (json) => snapshot.whole(json));
  return { events, isLast: found.length < size && !more };
}

export async function* scan(
  filter: Filter,
  { order, pageSize = SCAN_PAGE_EVENTS }: ScanOptions,
  read: (request: PageRequest) => Promise<Page>,
): AsyncGenerator<string[]> {
  let left = filter.limit ?? Number.POSITIVE_INFINITY;
  let after: string | undefined;
  while (left > 0) {
    const { events, isLast } = await read({ size: Math.min(left, pageSize), order, after });
    left -= events.length;
    after = events.at(-1);
    if (events.length > 0) yield events;
    if (isLast) return;
  }
}
