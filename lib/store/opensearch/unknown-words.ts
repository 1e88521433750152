import type { Filter } from '../../nostr/filter.ts';
import { correctableWordsIn, havingWord } from '../../search/plan.ts';
import type { ReadOptions } from '../store.ts';
import type { Fetcher } from './fetcher.ts';
import { NEWEST_SECOND_FIRST, select } from './selection.ts';
import type { RecentSlot } from './tail.ts';
import { meeting } from './text-query.ts';

/** The words to correct. Hidden events do not count, or a search could tell which words they have. */
export async function unknownWordsIn(
  fetcher: Fetcher,
  tail: readonly RecentSlot[],
  filters: readonly Filter[],
  options: ReadOptions,
): Promise<string[]> {
  const words = correctableWordsIn(filters);
  if (words.length === 0) return [];
  const visible = select({ search: '' }, options, tail).query;
  const isKnown = async (word: string): Promise<boolean> => {
    const query = meeting(visible, havingWord(word));
    return (await fetcher.fetch({ filter: {}, query, sort: NEWEST_SECOND_FIRST, size: 1 }, options)).length > 0;
  };
  const known = await Promise.all(words.map(isKnown));
  return words.filter((_, place) => !known[place]);
}
