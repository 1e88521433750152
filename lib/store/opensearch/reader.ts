import { monotonicNow } from '../../clock.ts';
import { createdAtOfJson, idOfJson, MAX_CREATED_AT, newestFirst } from '../../nostr/event.ts';
import { type Filter, matchesNothing } from '../../nostr/filter.ts';
import { SEE_ALL } from '../../nostr/visibility.ts';
import { correctableWordsIn } from '../../search/plan.ts';
import { cutToSize, mergeResults, newestJsonFirst, sortNewestFirst, withoutRepeats } from '../results.ts';
import type { QueryResult, ReadOptions, ScanOptions } from '../store.ts';
import type { CacheFeed } from './cache-feed.ts';
import { idStart } from './document.ts';
import { type Fetcher, type Hits, lengthOf, type Search } from './fetcher.ts';
import type { Journal } from './journal.ts';
import { MAX_RESULT_WINDOW } from './mappings.ts';
import type { Reputation } from './reputation.ts';
import { NEWEST_FIRST, OLDEST_FIRST, type Selection, select, type View } from './selection.ts';
import { MAX_HITS, sizeClassFor } from './sizes.ts';
import type { Tail } from './tail.ts';
import { meetingAny } from './text-query.ts';
import { TextSearch } from './text-search.ts';
import { unknownWordsIn } from './unknown-words.ts';

const SCAN_PAGE = 1200;
const SCAN_PAGE_BYTES = 16 * 1024 * 1024;
const SCAN_PAGE_TIMEOUT_MS = 60_000;

/** Hides nothing, not even what has expired. */
export const EVERYTHING: View = { visibility: SEE_ALL, now: -1 };

/** One more than the limit, to tell whether the limit cuts anything off. */
function sizeFor({ limit = MAX_RESULT_WINDOW }: Filter): number {
  return Math.min(limit + 1, MAX_RESULT_WINDOW);
}

function searchFor({ filter, query }: Selection): Search {
  return { filter, query, sort: NEWEST_FIRST, size: sizeFor(filter), endsInSpare: true };
}

/** As many filters as can share a request. */
function* inRounds(filters: readonly Filter[]): Generator<Filter[]> {
  let round: Filter[] = [];
  let hits = 0;
  for (const filter of filters) {
    hits += sizeFor(filter);
    if (hits > MAX_HITS && round.length > 0) {
      yield round;
      [round, hits] = [[], sizeFor(filter)];
    }
    round.push(filter);
  }
  yield round;
}

function withRecent(stored: Buffer[], { recent, filter }: Selection): Buffer[] {
  if (recent.length === 0) return stored;
  const newest = recent.sort((a, b) => newestFirst(a.record.event, b.record.event)).slice(0, sizeFor(filter));
  return sortNewestFirst(withoutRepeats([...stored, ...newest.map(({ record }) => Buffer.from(record.json))]));
}

/** Queries and scans. What the cache cannot answer is the index's answer, corrected by the tail. */
export class Reader {
  private readonly fetcher: Fetcher;
  private readonly journal: Journal;
  private readonly tail: Tail;
  private readonly reputation: Reputation;
  private readonly cacheFeed?: CacheFeed;

  constructor(fetcher: Fetcher, journal: Journal, tail: Tail, reputation: Reputation, cacheFeed?: CacheFeed) {
    this.reputation = reputation;
    this.fetcher = fetcher;
    this.cacheFeed = cacheFeed;
    this.journal = journal;
    this.tail = tail;
  }

  async query(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult<Buffer>> {
    const cache = await this.cacheFeed?.catchUp();
    if (!this.cacheFeed) await this.tail.catchUp();
    const unknownWords =
      correctableWordsIn(filters).length > 0
        ? await unknownWordsIn(this.fetcher, this.tail.slots, filters, options)
        : undefined;
    let result: QueryResult<Buffer> | undefined;
    for (const round of inRounds(filters.filter((filter) => !matchesNothing(filter)))) {
      const cached = await Promise.all(round.map((filter) => cache?.read(filter, options)));
      const missed = this.search(
        round.filter((_, place) => !cached[place]),
        options,
        unknownWords,
      );
      for (const answer of cached) {
        const own = answer ?? ((await missed.next()).value as QueryResult<Buffer>);
        result = cutToSize(result ? mergeResults(filters, [result, own]) : own, options.maxBytes);
      }
    }
    result ??= { events: [], more: false };
    return unknownWords ? { ...result, unknownWords } : result;
  }

  /** Each filter's own result, in turn, so that only one large result is in memory at a time. */
  private async *search(
    filters: readonly Filter[],
    options: ReadOptions,
    unknown?: string[],
  ): AsyncGenerator<QueryResult<Buffer>> {
    const { fetcher, reputation } = this;
    const selections = filters.map((filter) => select(filter, options, this.tail.slots, unknown));
    const searches = selections.filter(({ plan }) => !plan).map(searchFor);
    const sizeClass = sizeClassFor(searches.reduce((sum, { size }) => sum + size, 0));
    const hits = await Promise.all(searches.map((each) => fetcher.search({ ...each, sizeClass }, options)));
    for (const selection of selections) {
      const { plan } = selection;
      const wanted = sizeFor(selection.filter);
      const found = plan
        ? await new TextSearch({ fetcher, reputation, selection, plan, wanted, options }).run()
        : withRecent(await fetcher.complete(searchFor(selection), hits.shift() as Hits, options), selection);
      const limit = wanted - 1;
      yield { events: found.slice(0, limit), more: found.length > limit };
    }
  }

  async *scan(filter: Filter, options: ScanOptions): AsyncGenerator<string[]> {
    if (matchesNothing(filter)) return;
    if (filter.search !== undefined && !options.mayLag) await this.journal.checkpoint();
    const end = Math.min(filter.until ?? MAX_CREATED_AT, MAX_CREATED_AT);
    let wanted = filter.limit ?? Number.POSITIVE_INFINITY;
    let { since = 0, until = end } = filter;
    let last: string | undefined;
    while (wanted > 0) {
      const size = Math.min(wanted, options.pageSize ?? SCAN_PAGE);
      const { page, isFull } = await this.page({ ...filter, since, until }, size, last, options);
      wanted -= page.length;
      last = page.at(-1) ?? last;
      const [from, to] = [page[0], last].map((json) => createdAtOfJson(json ?? '')) as [number, number];
      if (page.length > 0) yield page;

      // Against the index's order a search visits every match, so it gets a span of time that holds a few pages.
      if (options.order === 'newest' ? !isFull : !isFull && until >= end) return;
      if (options.order === 'newest') until = to;
      else if (isFull) [since, until] = [to, Math.min(end, to + 4 * (to - from + 1))];
      else [since, until] = [until + 1, Math.min(end, until + 8 * (until - since + 1))];
    }
  }

  private async page(
    filter: Filter,
    size: number,
    after: string | undefined,
    options: ScanOptions,
  ): Promise<{ page: string[]; isFull: boolean }> {
    const inOrder = (a: string, b: string): number => newestJsonFirst(a, b) * (options.order === 'newest' ? 1 : -1);
    await this.tail.catchUp();
    const deadline = Math.min(options.deadline ?? Number.POSITIVE_INFINITY, monotonicNow() + SCAN_PAGE_TIMEOUT_MS);
    const limits = { ...options, deadline, maxBytes: SCAN_PAGE_BYTES };
    const unknown = await unknownWordsIn(this.fetcher, this.tail.slots, [filter], limits);
    const { query, plan, recent } = select(filter, options, this.tail.slots, unknown);
    const found = await this.fetcher.fetch(
      {
        filter,
        query: plan ? meetingAny(query, plan) : query,
        sort: options.order === 'newest' ? NEWEST_FIRST : OLDEST_FIRST,
        size,
        search_after:
          after === undefined ? undefined : [createdAtOfJson(after), idStart(idOfJson(after)), idOfJson(after)],
      },
      limits,
    );
    const stored = found.map(String);
    const room = lengthOf(found) > SCAN_PAGE_BYTES ? stored.length : size;
    const unseen = recent
      .map(({ record }) => record.json)
      .filter((json) => after === undefined || inOrder(after, json) < 0);
    const page =
      unseen.length > 0
        ? withoutRepeats([...stored, ...unseen])
            .sort(inOrder)
            .slice(0, room)
        : stored;
    return { page, isFull: page.length === room };
  }
}
