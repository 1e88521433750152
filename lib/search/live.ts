import { type NostrEvent, nowInSeconds } from '../nostr/event.ts';
import { runAtOnce, type Steps } from '../steps.ts';
import { meetsInSteps } from './match.ts';
import { planSearch } from './plan.ts';
import { RISING_WINDOW } from './scores.ts';

/** Whether a new event belongs to a search's subscription. */
export type SearchTest = (event: NostrEvent) => Steps<boolean>;

/** Throws an `invalid:` Refusal for a bad search. */
export function searchTestOf(search: string): SearchTest {
  const { match, sort } = planSearch(search);
  return function* (event) {
    // That mode lists only events with reactions both ways, which a new event lacks.
    if (sort === 'controversial') return false;
    if (sort === 'rising' && event.created_at < nowInSeconds() - RISING_WINDOW) return false;
    return yield* meetsInSteps(event, match);
  };
}

/** `searchTestOf`, for a caller that has its thread to itself. */
export function compileSearch(search: string): (event: NostrEvent) => boolean {
  const test = searchTestOf(search);
  return (event) => runAtOnce(test(event));
}
