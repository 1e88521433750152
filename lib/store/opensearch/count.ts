import { type Filter, matchesNothing } from '../../nostr/filter.ts';
import { HyperLogLog, hllOffsetOf } from '../../nostr/hll.ts';
import type { CountResult, ReadOptions } from '../store.ts';
import type { Fetcher } from './fetcher.ts';
import type { IndexClient, Query } from './index-client.ts';
import { inUnions } from './query-size.ts';
import { all, any, inSlots, select, withoutBanned } from './selection.ts';
import { countUnion, type PageReader } from './sorted-union.ts';
import type { Tail } from './tail.ts';
import { meetingAny } from './text-query.ts';
import { unknownWordsIn } from './unknown-words.ts';

const VALUES_PER_PAGE = 10_000;

/**
 * The part of a key that NIP-45 reads: the register's byte, then all up to the first digit that is not zero. Any
 * number of keys comes down to a few thousand of these.
 */
const HLL_PART = `
  String key = doc['pubkey'].value;
  int end = params.start + 2;
  while (end < 63 && key.charAt(end) == (char) '0') end++;
  return key.substring(params.start, end + 1);`;

/** Counts the distinct values of a field among the matches of any of the queries. */
function countDistinct(
  index: IndexClient,
  queries: Iterable<Query>,
  field: 'id' | 'pubkey',
  deadline: number,
  onValue?: (value: string) => void,
): Promise<number> {
  const sources = [{ value: { terms: { field } } }];
  function* readers(): Generator<PageReader> {
    for (const query of queries) {
      yield async (value) => {
        const composite = { size: VALUES_PER_PAGE, sources, after: value === undefined ? undefined : { value } };
        const { aggregations } = await index.search<never, { values: { buckets: { key: { value: string } }[] } }>(
          { query, size: 0, aggs: { values: { composite } } },
          { deadline },
        );
        return aggregations.values.buckets.map(({ key }) => key.value);
      };
    }
  }
  return countUnion(readers(), VALUES_PER_PAGE, onValue);
}

/** The tail's matches are counted here and left out there, so it does not matter which of them the index has yet. */
export async function count(
  fetcher: Fetcher,
  tail: Tail,
  filters: readonly Filter[],
  options: ReadOptions,
): Promise<CountResult> {
  const { index } = fetcher;
  const { deadline, visibility } = options;
  const offset = hllOffsetOf(filters);
  const hll = offset === undefined ? undefined : new HyperLogLog(offset);
  const answer = (total: number): CountResult => (hll ? { count: total, hll: hll.toHex() } : { count: total });
  const unknown = await unknownWordsIn(fetcher, tail.slots, filters, options);
  const selections = filters
    .filter((filter) => !matchesNothing(filter))
    .map((filter) => select(filter, options, tail.slots, unknown));
  if (selections.length === 0) return answer(0);

  const unions = inUnions(selections);
  // Built as they are needed, since one filter's typos can come to megabytes.
  function* queriesWithout(slots: string[]): Generator<Query> {
    for (const union of unions) {
      const matches = any(
        union.map(({ filter, plan, query }) =>
          withoutBanned(plan ? meetingAny(query, plan) : query, filter, visibility),
        ),
      );
      yield slots.length > 0 ? all([matches], [inSlots(slots)]) : matches;
    }
  }
  const addKey = hll && ((pubkey: string): void => hll.add(pubkey));
  if (selections.every(({ plan }) => plan?.distinctAuthors)) {
    return answer(await countDistinct(index, queriesWithout([]), 'pubkey', deadline, addKey));
  }

  const recent = new Map(selections.flatMap((each) => each.recent.map(({ name }) => [name.key, name.pubkey])));
  const queries = queriesWithout([...recent.keys()]);
  // A count with a sketch has one filter, and so one query.
  if (unions.length > 1) return answer((await countDistinct(index, queries, 'id', deadline)) + recent.size);

  const start = 2 * (offset ?? 0);
  const { hits, aggregations } = await index.search<never, { parts: { buckets: { key: string }[] } } | undefined>(
    {
      query: queries.next().value,
      size: 0,
      track_total_hits: true,
      aggs: hll && { parts: { terms: { script: { source: HLL_PART, params: { start } }, size: 65_000 } } },
    },
    { deadline },
  );
  for (const pubkey of recent.values()) hll?.add(pubkey);
  for (const { key } of aggregations?.parts.buckets ?? []) hll?.add('0'.repeat(start) + key);
  return answer((hits.total as { value: number }).value + recent.size);
}
