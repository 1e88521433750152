// Answers a filter that has `search`, by lib/search's plan.
import { idOf, pubkeyOf } from '../../nostr/event-bytes.ts';
import type { Filter } from '../../nostr/filter.ts';
import { byFollowers } from '../../search/people.ts';
import { correctableWordsIn, havingWord, type SearchPlan } from '../../search/plan.ts';
import type { ReadOptions } from '../store.ts';
import { type Fetcher, lengthOf, type Search } from './fetcher.ts';
import { followersOf } from './followers.ts';
import { all, NEWEST_SECOND_FIRST, type Selection, select, terms } from './selection.ts';
import { MAX_HITS } from './sizes.ts';
import type { RecentSlot } from './tail.ts';
import { meeting, type Stage, stagesOf } from './text-query.ts';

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

/** The first `wanted` matches, and perhaps more. */
export async function searchText(
  fetcher: Fetcher,
  selection: Selection,
  plan: SearchPlan,
  wanted: number,
  options: ReadOptions,
): Promise<Buffer[]> {
  const { now, maxBytes = Number.POSITIVE_INFINITY } = options;
  const { filter } = selection;
  const [field, valueIn] = plan.distinctAuthors ? ['pubkey', pubkeyOf] : ['id', idOf];
  const events = new Map<string, Buffer>();
  const isDone = (): boolean => events.size >= wanted || lengthOf([...events.values()]) > maxBytes;

  function next({ query, sort }: Stage, size: number, extra: Partial<Search>): Promise<Buffer[]> {
    const rest = events.size > 0 ? all([query], [terms(field, [...events.keys()])]) : query;
    return fetcher.fetch({ filter, query: rest, sort, size, ...extra }, options);
  }

  /** Adds the stage's next hits, and tells whether it may have more. */
  async function take(stage: Stage, size: number, extra: Partial<Search>): Promise<boolean> {
    const found = await next(stage, size, extra);
    for (const json of found) if (!events.has(valueIn(json))) events.set(valueIn(json), json);
    return found.length === size || lengthOf(found) > maxBytes;
  }

  /** Adds the stage's newest profiles by their followers, and tells whether it may have more. */
  async function takeFollowed(stage: Stage, size: number): Promise<boolean> {
    const found = await next(stage, size, {});
    const ranked =
      found.length > 1 ? byFollowers(found, await followersOf(fetcher.index, found.map(pubkeyOf), options)) : found;
    for (const json of ranked) events.set(valueIn(json), json);
    return found.length === size;
  }

  for (const stage of stagesOf(selection.query, plan, now)) {
    const mayHaveMore = !plan.rankedProfiles || (await takeFollowed(stage, plan.rankedProfiles));
    if (isDone()) break;
    if (!mayHaveMore) continue;
    if (!plan.distinctAuthors) await take(stage, wanted - events.size, { endsInSpare: true });
    // Collapsing visits every match, so it is left for when the first hits have too few authors.
    else if ((await take(stage, Math.min(2 * wanted, MAX_HITS), {})) && !isDone()) {
      await take(stage, wanted - events.size, { collapse: { field } });
    }
    if (isDone()) break;
  }
  return [...events.values()];
}
