import { Kind } from '../../nostr/kinds.ts';
import type { ReadOptions } from '../store.ts';
import { tagTerm } from './document.ts';
import type { IndexClient } from './index-client.ts';
import { select, terms, withoutBanned } from './selection.ts';

/** An aggregation tries each of its keys on each list that names any of them, so several small ones cost less. */
const KEYS_PER_SEARCH = 50;

interface Counts {
  followers: { buckets: { doc_count: number }[] };
}

/** For each key, how many of the indexed follow lists that the reader may see name it. */
export async function followersOf(
  index: IndexClient,
  keys: readonly string[],
  options: ReadOptions,
): Promise<number[]> {
  const searches: object[] = [];
  for (let start = 0; start < keys.length; start += KEYS_PER_SEARCH) {
    const some = keys.slice(start, start + KEYS_PER_SEARCH);
    const filter = { kinds: [Kind.Follows], '#p': some };
    const query = withoutBanned(select(filter, options, []).query, filter, options.visibility);
    const filters = some.map((key) => terms('tags', [tagTerm('p', key)]));
    searches.push({ query, size: 0, aggs: { followers: { filters: { filters } } } });
  }
  const replies = await index.searchAll<never, Counts>(searches, options.deadline);
  options.charge?.(Math.max(0, ...replies.map(({ took }) => took)));
  return replies.flatMap(({ aggregations }) => aggregations.followers.buckets.map((bucket) => bucket.doc_count));
}
