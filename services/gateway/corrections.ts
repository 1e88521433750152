// A search corrects only the words that the store does not know, and its stored result says which those are.
import { matchesFilter } from '../../lib/nostr/filter.ts';
import { type Steps, TIME_SLICE } from '../../lib/steps.ts';
import type { LiveEvent } from './live-feed.ts';
import type { Query } from './query.ts';

function* matches({ filters, unknownWords }: Query, { event }: LiveEvent): Steps<boolean> {
  for (const { filter, matchesSearch } of filters) {
    if (matchesFilter(filter, event) && (!matchesSearch || (yield* matchesSearch(event, unknownWords)))) return true;
    yield;
  }
  return false;
}

/**
 * Events that came before the stored result were matched with every word corrected. This drops those that needed a
 * correction of a known word. After one time slice it keeps the rest, since a near match costs less than a stall.
 */
export function withoutNeedlessCorrections(query: Query, early: LiveEvent[]): LiveEvent[] {
  if (!query.unknownWords) return early;
  const sliceEnd = performance.now() + TIME_SLICE;
  return early.filter((live) => {
    for (const steps = matches(query, live); performance.now() < sliceEnd; ) {
      const { done, value } = steps.next();
      if (done) return value;
    }
    return true;
  });
}
