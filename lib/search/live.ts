import { type NostrEvent, nowInSeconds } from '../nostr/event.ts';
import { runAtOnce, type Steps } from '../steps.ts';
import { meetsInSteps } from './match.ts';
import { planSearch } from './plan.ts';
import { RISING_WINDOW } from './scores.ts';

/** Whether a new event belongs to a search's subscription. `unknown` is the stored result's `unknownWords`. */
export type SearchTest = (event: NostrEvent, unknown?: readonly string[]) => Steps<boolean>;

/** Throws an `invalid:` Refusal for a bad search. */
export function searchTestOf(search: string): SearchTest {
  let { matches, sort } = planSearch(search);
  let plannedFor: readonly string[] | undefined;
  return function* (event, unknown) {
    // That mode lists only events with reactions both ways, which a new event lacks.
    if (sort === 'controversial') return false;
    if (sort === 'rising' && event.created_at < nowInSeconds() - RISING_WINDOW) return false;
    if (unknown !== plannedFor) [matches, plannedFor] = [planSearch(search, { unknown }).matches, unknown];
    for (const condition of matches) if (yield* meetsInSteps(event, condition)) return true;
    return false;
  };
}

/** `searchTestOf`, for a caller that has its thread to itself. */
export function compileSearch(search: string, unknown?: readonly string[]): (event: NostrEvent) => boolean {
  const test = searchTestOf(search);
  return (event) => runAtOnce(test(event, unknown));
}
