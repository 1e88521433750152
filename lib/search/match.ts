// Runs a plan's conditions on one event in memory.
import type { NostrEvent } from '../nostr/event.ts';
import { matchesFilter } from '../nostr/filter.ts';
import { runAtOnce, type Steps } from '../steps.ts';
import { facetTokensOf } from './document.ts';
import { EventText } from './event-text.ts';
import { isFacet } from './facets.ts';
import type { Clause, Condition } from './plan.ts';

/** One event meets many subscriptions, and is read once. */
const textsByEvent = new WeakMap<NostrEvent, EventText>();
const facetsByEvent = new WeakMap<NostrEvent, string[]>();

const isOfFacets = (clause: Clause): clause is { any: string[] } => 'any' in clause && clause.any.every(isFacet);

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
    if (all.every(isOfFacets) && none.every(isOfFacets)) {
      const facets = facetsByEvent.get(event) ?? facetTokensOf(event);
      facetsByEvent.set(event, facets);
      const hasAny = ({ any }: { any: string[] }): boolean => any.some((facet) => facets.includes(facet));
      return all.every(hasAny) && !none.some(hasAny);
    }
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
