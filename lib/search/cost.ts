// What a search may cost a store, as far as its text shows.
import { planSearch } from './plan.ts';
import { typoCountOf } from './typos.ts';

/** A phrase reads a word's positions once for each time that it has the word, and one event can hold 250,000. */
const REPEAT_LOOK_UPS = 1000;

/** About how many tokens a store has to look up for a search, or what its other work comes to in such look-ups. */
export function lookUpsOf(search: string): number {
  let most = 0;
  for (const { all, none } of planSearch(search).tiers) {
    const clauses = [...all, ...none];
    const phrased = clauses.flatMap((clause) => ('phrase' in clause ? clause.phrase : []));
    let lookUps = phrased.length + REPEAT_LOOK_UPS * (phrased.length - new Set(phrased).size);
    for (const clause of clauses) {
      if ('any' in clause)
        lookUps += clause.any.length + (clause.typoOf === undefined ? 0 : typoCountOf(clause.typoOf));
    }
    most = Math.max(most, lookUps);
  }
  return most;
}
