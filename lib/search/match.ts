// Runs a plan's conditions on one event in memory.
import type { NostrEvent } from '../nostr/event.ts';
import { matchesFilter } from '../nostr/filter.ts';
import { runAtOnce, type Steps } from '../steps.ts';
import { EventText } from './event-text.ts';
import type { Clause, Condition } from './plan.ts';

/** One event meets many subscriptions, and is read once. */
const textsByEvent = new WeakMap<NostrEvent, EventText>();

function holds(clause: Clause, text: EventText): boolean {
  if ('phrase' in clause) return text.hasPhrase(clause.phrase);
  const { any, start, typoOf } = clause;
  if (any.some((token) => text.has(token))) return true;
  return (start !== undefined && text.hasStart(start)) || (typoOf !== undefined && text.hasTypoOf(typoOf));
}

export function* meetsInSteps(event: NostrEvent, { all, none, named }: Condition): Steps<boolean> {
  if (named && !matchesFilter(named, event)) return false;
  if (all.length + none.length === 0) return true;
  let text = textsByEvent.get(event);
  if (!text) {
    text = new EventText(event);
    textsByEvent.set(event, text);
  }
  yield* text.prepare();
  for (const clause of all) {
    if (!holds(clause, text)) return false;
    yield;
  }
  for (const clause of none) {
    if (holds(clause, text)) return false;
    yield;
  }
  return true;
}

export function meets(event: NostrEvent, condition: Condition): boolean {
  return runAtOnce(meetsInSteps(event, condition));
}
