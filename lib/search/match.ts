// Runs a plan's conditions on one event in memory.
import type { NostrEvent } from '../nostr/event.ts';
import { runAtOnce, type Steps } from '../steps.ts';
import { EventText } from './event-text.ts';
import type { Clause, Condition, SearchPlan } from './plan.ts';

/** One event meets many subscriptions, and is read once. */
const textsByEvent = new WeakMap<NostrEvent, EventText>();

function holds(clause: Clause, text: EventText): boolean {
  if ('phrase' in clause) return text.hasPhrase(clause.phrase);
  return clause.any.some((token) => text.has(token)) || (clause.typoOf !== undefined && text.hasTypoOf(clause.typoOf));
}

export function* meetsInSteps(event: NostrEvent, { all, none }: Condition): Steps<boolean> {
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

/** The index of the first tier that the event meets, or -1 where it does not match. */
export function tierOf(event: NostrEvent, plan: SearchPlan): number {
  return plan.tiers.findIndex((tier) => meets(event, tier));
}
