// Picks authors among a search's matches, so that no query has to name every trusted or followed key.
import type { ReadOptions } from '../store.ts';
import type { IndexClient, Query } from './index-client.ts';
import type { Followers } from './reputation.ts';
import { all, NEWEST_FIRST, terms } from './selection.ts';

/** Up to this many authors of the matches are listed. With more, it is quicker to try the keys in question. */
const MAX_LISTED = { trusted: 20_000, followed: 500 };
/** Up to this many trusted keys cost less in a query than listing the authors does. */
const FEW_TRUSTED = 1000;
/** The authors of this many of the newest matches are looked at first, since listing them all visits every match. */
const NEWEST = [1500, 6000];
const BATCH = { first: 250, growth: 4, largest: 16_000 };

interface Authors {
  authors: { sum_other_doc_count: number; buckets: { key: string }[] };
}

export class MatchingAuthors {
  private readonly index: IndexClient;
  private readonly query: Query;
  private readonly options: ReadOptions;

  constructor(index: IndexClient, query: Query, options: ReadOptions) {
    this.index = index;
    this.query = query;
    this.options = options;
  }

  /** Trusted keys, among them the authors of the newest `wanted` trusted matches, or of so many distinct ones. */
  async trusted(trusted: ReadonlySet<string>, wanted: number, isDistinct: boolean): Promise<string[]> {
    if (trusted.size <= FEW_TRUSTED) return [...trusted];
    for (const size of NEWEST) {
      const newest = await this.ofNewest(size);
      const found = newest.filter((pubkey) => trusted.has(pubkey));
      const authors = [...new Set(found)];
      if (newest.length < size || (isDistinct ? authors : found).length >= wanted) return authors;
    }
    const listed = await this.list(this.query, MAX_LISTED.trusted);
    return listed?.filter((pubkey) => trusted.has(pubkey)) ?? [...trusted];
  }

  /** The `wanted` with the most followers, and any that tie with the last of those, in that order. */
  async mostFollowed(followers: Followers, wanted: number): Promise<string[]> {
    const best = (keys: string[]): string[] => {
      keys.sort((a, b) => followers.of(b) - followers.of(a));
      const fewest = keys.length < wanted ? 1 : Math.max(1, followers.of(keys[wanted - 1] as string));
      return keys.filter((pubkey) => followers.of(pubkey) >= fewest);
    };
    const { ranked } = followers;
    let found: string[] = [];
    for (let start = 0, size = BATCH.first; start < ranked.length; ) {
      const batch = ranked.slice(start, start + size);
      found = best(found.concat((await this.list(all([this.query, terms('pubkey', batch)]), size)) ?? []));
      const next = ranked[start + size];
      if (next === undefined) break;
      if (found.length >= wanted && followers.of(next) < followers.of(found.at(-1) as string)) break;
      const listed = start === 0 && (await this.list(this.query, MAX_LISTED.followed));
      if (listed) return best(listed);
      [start, size] = [start + size, Math.min(size * BATCH.growth, BATCH.largest)];
    }
    return found;
  }

  private async ofNewest(size: number): Promise<string[]> {
    const { deadline, charge } = this.options;
    const { hits, took } = await this.index.search(
      // Sorting by the id, the last key, would decompress one for every candidate.
      {
        query: this.query,
        size,
        sort: NEWEST_FIRST.slice(0, -1),
        stored_fields: '_none_',
        docvalue_fields: ['pubkey'],
      },
      { deadline },
    );
    charge?.(took);
    return hits.hits.flatMap(({ fields }) => fields?.pubkey ?? []);
  }

  /** Undefined if there are more than `size`. */
  private async list(query: Query, size: number): Promise<string[] | undefined> {
    // The `map` hint visits only the matching documents' terms. The default would number all of the shard's.
    const aggs = { authors: { terms: { field: 'pubkey', execution_hint: 'map', size } } };
    const { deadline, charge } = this.options;
    const { aggregations, took } = await this.index.search<never, Authors>({ query, size: 0, aggs }, { deadline });
    charge?.(took);
    const { buckets, sum_other_doc_count: others } = aggregations.authors;
    return others > 0 ? undefined : buckets.map(({ key }) => key);
  }
}
