// Joins a filter's search to its other fields.
import type { Filter } from '../../nostr/filter.ts';
import { narrowed } from '../../search/identifier.ts';
import { type Condition, correctableWordsIn, havingWord, planSearch } from '../../search/plan.ts';
import { keysBetween } from './keys.ts';
import { type Part, planFilter } from './plan.ts';
import { select } from './select.ts';
import type { Snapshot } from './snapshot.ts';
import { textQueryOf } from './text.ts';

/** The filter's events that meet the condition. */
export function partsMeeting(snapshot: Snapshot, filter: Filter, condition: Condition, exhaustive = false): Part[] {
  const text = textQueryOf(snapshot.db, condition);
  return planFilter(snapshot, narrowed(filter, condition.named), { text, exhaustive });
}

/** All that the filter matches, with or without a search. `unknown` is from `unknownWordsIn`. */
export function partsMatching(snapshot: Snapshot, filter: Filter, unknown: string[], exhaustive = false): Part[] {
  if (filter.search === undefined) return planFilter(snapshot, filter, { exhaustive });
  const { matches } = planSearch(filter.search, { unknown });
  return matches.flatMap((condition) => partsMeeting(snapshot, filter, condition, exhaustive));
}

/** The words to correct. Hidden events do not count, or a search could tell which words they have. */
export function unknownWordsIn(snapshot: Snapshot, filters: readonly Filter[]): string[] {
  return correctableWordsIn(filters).filter(
    (word) => select(snapshot, partsMeeting(snapshot, {}, havingWord(word)), keysBetween({}), 1).length === 0,
  );
}
