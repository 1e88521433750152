// What every store does with the JSON that its filters found.

import { monotonicNow } from '../clock.ts';
import { type EventJson, idOf, newestBytesFirst } from '../nostr/event-bytes.ts';
import type { Filter } from '../nostr/filter.ts';
import { Refusal } from '../nostr/refusal.ts';
import type { QueryResult } from './store.ts';

const TIME_START = 162;
const COMMA = 0x2c;

/** NIP-01's order, on `serializeEvent`'s text. The text begins with the id, so it breaks a tie as the id does. */
export function newestJsonFirst(a: string, b: string): number {
  // Digit by digit, which is much quicker than parsing the two times. The longer number is the larger.
  let order = 0;
  for (let index = TIME_START; ; index++) {
    const ofA = a.charCodeAt(index);
    const ofB = b.charCodeAt(index);
    if (ofA > COMMA && ofB > COMMA) order ||= ofB - ofA;
    else return ofB - ofA || order || (a < b ? -1 : a > b ? 1 : 0);
  }
}

/** Sorts in place. */
export function sortNewestFirst<Json extends EventJson>(events: Json[]): Json[] {
  const order = typeof events[0] === 'string' ? newestJsonFirst : newestBytesFirst;
  return events.sort(order as (a: Json, b: Json) => number);
}

/** Keeps the first of each event. */
export function withoutRepeats<Json extends EventJson>(events: readonly Json[]): Json[] {
  const seen = new Set<string>();
  return events.filter((json) => seen.size < seen.add(idOf(json)).size);
}

/** Joins each filter's own result, already ordered and cut to its limit, as `QueryResult` describes. */
export function mergeResults<Json extends EventJson>(
  filters: readonly Filter[],
  results: readonly QueryResult<Json>[],
): QueryResult<Json> {
  if (results.length === 1) return results[0] as QueryResult<Json>;
  const events = withoutRepeats(results.flatMap((result) => result.events));
  if (filters.every((filter) => filter.search === undefined)) sortNewestFirst(events);
  const cuts = results.map((result) => result.more);
  return { events, more: cuts.includes(true) || (cuts.includes(undefined) ? undefined : false) };
}

/** Applies `ReadOptions.maxBytes`. `complete` gives an event's whole JSON, for a store that loads that only when needed. */
export function cutToSize<Json extends EventJson>(
  result: QueryResult<Json>,
  maxBytes = Number.POSITIVE_INFINITY,
  complete = (json: Json): Json => json,
): QueryResult<Json> {
  const events: Json[] = [];
  let bytes = 0;
  for (const found of result.events) {
    const json = complete(found);
    bytes += json.length;
    if (bytes > maxBytes && events.length > 0) return { events, more: true };
    events.push(json);
  }
  return { events, more: result.more };
}

export const TOO_SLOW = 'error: the query took too long, narrow it and try again';

export function checkDeadline(deadline: number): void {
  if (monotonicNow() > deadline) throw Refusal.fromReason(TOO_SLOW);
}
