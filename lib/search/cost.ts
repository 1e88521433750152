// What a search may cost a store, as far as its text shows.
import { planSearch } from './plan.ts';
import { typoCountOf } from './typos.ts';

/** A phrase reads a word's positions once for each time that it has the word, and one event can hold 250,000. */
const REPEAT_LOOK_UPS = 1000;
/** Completing a word reads every token that begins with it. */
const START_LOOK_UPS = 2500;

/** About how many tokens a store has to look up for a search, or what its other work comes to in such look-ups. */
export function lookUpsOf(search: string, kinds?: readonly number[]): number {
  const { tiers } = planSearch(search, { kinds });
  let most = 0;
  for (const { condition } of tiers) {
    const clauses = [...condition.all, ...condition.none];
    const phrased = clauses.flatMap((clause) => ('phrase' in clause ? clause.phrase : []));
    let lookUps = phrased.length + REPEAT_LOOK_UPS * (phrased.length - new Set(phrased).size);
    for (const clause of clauses) {
      if (!('any' in clause)) continue;
      lookUps += clause.any.length + (clause.typoOf === undefined ? 0 : typoCountOf(clause.typoOf));
      if (clause.start !== undefined) lookUps += START_LOOK_UPS;
    }
    most = Math.max(most, lookUps);
  }
  return most;
}
