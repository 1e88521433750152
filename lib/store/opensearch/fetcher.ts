import { createdAtOf, idOf, pubkeyOf } from '../../nostr/event-bytes.ts';
import { type Filter, tagConditionsOf } from '../../nostr/filter.ts';
import type { ReadOptions } from '../store.ts';
import { idStart } from './document.ts';
import type { IndexClient, Query } from './index-client.ts';
import { SearchBatcher } from './search-batcher.ts';
import { withoutBanned } from './selection.ts';
import { ANY_SIZE, eventOrSizeIn, fieldsFor, type JsonHit, type SizeClass, sizeClassFor } from './sizes.ts';

/** A search for more hits than this, or with more values, could keep the others of a shared request waiting. */
const MAX_SHARED_HITS = 1100;
const MAX_SHARED_VALUES = 1000;

export interface Search {
  filter: Filter;
  query: Query;
  sort: object[];
  size: number;
  /** The last hit only shows that there are more, so it need not be the very next one. */
  endsInSpare?: boolean;
  search_after?: [number, number, string];
  collapse?: { field: string };
  /** For a search that shares its allowance of memory with others. */
  sizeClass?: SizeClass;
}

export type Limits = Omit<ReadOptions, 'now'>;

/** Each hit's event, or only its size where it is larger than the search asked for. */
export type Hits = (Buffer | number)[];

export function lengthOf(events: readonly Buffer[]): number {
  return events.reduce((sum, bytes) => sum + bytes.length, 0);
}

/** Whether two neighbours are equal in all but the last sort key. */
function hasTie(events: readonly Buffer[]): boolean {
  return events.some((bytes, place) => {
    const next = events[place + 1];
    return next && createdAtOf(bytes) === createdAtOf(next) && idStart(idOf(bytes)) === idStart(idOf(next));
  });
}

function isQuick({ filter, size }: Search): boolean {
  if (filter.search !== undefined || size > MAX_SHARED_HITS) return false;
  const lists = [filter.ids, filter.authors, ...tagConditionsOf(filter).map(([, values]) => values)];
  return lists.reduce((sum, list) => sum + (list?.length ?? 0), 0) <= MAX_SHARED_VALUES;
}

/** Gets the events that searches find, as bytes. */
export class Fetcher {
  readonly index: IndexClient;
  private readonly batcher: SearchBatcher;

  constructor(index: IndexClient) {
    this.index = index;
    this.batcher = new SearchBatcher(index);
  }

  /** One round trip, which nearly always brings all of the events. Quick searches share it with other reads. */
  async search(search: Search, { deadline, charge }: Limits): Promise<Hits> {
    const { filter: _, endsInSpare, sort, sizeClass = sizeClassFor(search.size), ...rest } = search;
    const body = {
      ...rest,
      // Sorting by the id, the last key, decompresses one for every candidate. `complete` notices if it was needed.
      sort: endsInSpare ? sort.slice(0, -1) : sort,
      ...fieldsFor(sizeClass, this.index.format),
    };
    const { hits, took } = await (isQuick(search)
      ? this.batcher.search(body, search.size * sizeClass, deadline)
      : this.index.search(body, { deadline }));
    charge?.(took);
    return (hits.hits as JsonHit[]).map(eventOrSizeIn);
  }

  /** All of the search's hits, or else its first ones, with at least one more than `maxBytes` has room for. */
  async fetch(search: Search, limits: Limits): Promise<Buffer[]> {
    return this.complete(search, await this.search(search, limits), limits);
  }

  /** Finishes a `fetch` whose first round trip gave `hits`. */
  async complete(search: Search, hits: Hits, limits: Limits): Promise<Buffer[]> {
    const { visibility } = limits;
    const events = hits.every((hit) => typeof hit !== 'number') ? hits : await this.fetchLarge(search, hits, limits);
    if (search.endsInSpare && hasTie(events)) return this.fetch({ ...search, endsInSpare: false }, limits);

    // Ban lists can be long and seldom matter, so a search names them only after it has met a banned event.
    const { bannedIds, bannedAuthors } = visibility;
    if (bannedIds.size + bannedAuthors.size === 0) return events;
    if (!events.some((bytes) => bannedIds.has(idOf(bytes)) || bannedAuthors.has(pubkeyOf(bytes)))) return events;
    const unbanned = { ...visibility, bannedIds: new Set<string>(), bannedAuthors: new Set<string>() };
    const query = withoutBanned(search.query, search.filter, visibility);
    return this.fetch({ ...search, query }, { ...limits, visibility: unbanned });
  }

  /** Searches again for as many as fit. Fetching just the missing ones would lose any that was replaced meanwhile. */
  private async fetchLarge(search: Search, hits: Hits, limits: Limits): Promise<Buffer[]> {
    const { maxBytes = Number.POSITIVE_INFINITY } = limits;
    let fitting = 0;
    for (let bytes = 0; fitting < hits.length && bytes <= maxBytes; fitting++) {
      const hit = hits[fitting] as Buffer | number;
      bytes += typeof hit === 'number' ? hit : hit.length;
    }
    for (let size = Math.min(fitting + 1, search.size); ; size = Math.min(2 * size, search.size)) {
      const events = (await this.search({ ...search, size, sizeClass: ANY_SIZE }, limits)) as Buffer[];
      if (events.length < size || size === search.size || lengthOf(events) > maxBytes) return events;
    }
  }
}
