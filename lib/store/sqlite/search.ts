// Answers a filter that has `search`, by lib/search's plan.
import { idOfJson, pubkeyOfJson } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import { narrowed } from '../../search/identifier.ts';
import { type Condition, planSearch, type SearchPlan } from '../../search/plan.ts';
import type { SortMode } from '../../search/query.ts';
import { RISING_WINDOW } from '../../search/scores.ts';
import { newestJsonFirst } from '../results.ts';
import { mostFollowed } from './followers.ts';
import { isDisplaced, keysBetween } from './keys.ts';
import { rankedMatches, type ScoredEvent } from './ranking.ts';
import { AUTHOR_AS_ENGAGER, HAS_TRUST } from './scorer.ts';
import { walk } from './select.ts';
import type { Snapshot } from './snapshot.ts';
import { textQueryOf } from './text.ts';
import { partsMeeting } from './text-plan.ts';

/** What may appear only once in a result. */
const identityOf = (plan: SearchPlan): ((json: string) => string) => (plan.distinctAuthors ? pubkeyOfJson : idOfJson);

/** Enough of the best scored matches to fill `limit`, or all of them, in their exact order. */
function bestScored(
  snapshot: Snapshot,
  filter: Filter,
  plan: SearchPlan,
  condition: Condition,
  sort: SortMode,
  limit: number,
): string[] {
  const best: ScoredEvent[] = [];
  const settled = new Set<string>();
  const text = textQueryOf(snapshot.db, condition);
  for (const match of rankedMatches(snapshot, narrowed(filter, condition.named), text, sort)) {
    const identity = identityOf(plan)(match.json);
    if (settled.has(identity)) continue;
    best.push(match);
    if (!isDisplaced(match.key) && settled.add(identity).size >= limit) break;
  }
  return best.sort((a, b) => b.score - a.score || newestJsonFirst(a.json, b.json)).map(({ json }) => json);
}

/** Repeats some events, which the caller skips. */
function* matchesInOrder(snapshot: Snapshot, filter: Filter, plan: SearchPlan, limit: number): Generator<string> {
  const range = keysBetween(filter);
  for (const { condition, order } of plan.tiers) {
    if (order === 'trusted' && !snapshot.db.value(`SELECT ${HAS_TRUST}`)) continue;
    if (order === 'newest' || order === 'trusted') {
      const parts = partsMeeting(snapshot, filter, condition);
      if (order === 'trusted') for (const { source } of parts) source.require(`${AUTHOR_AS_ENGAGER} IN trusted`);
      yield* walk(snapshot, parts, range, limit);
    } else if (order === 'followers') {
      yield* mostFollowed(snapshot, filter, condition, limit);
    } else {
      yield* bestScored(snapshot, filter, plan, condition, order, limit);
    }
  }
}

/** The first `limit` matches, at least one. `unknown` is from `unknownWordsIn`. */
export function search(
  snapshot: Snapshot,
  filter: Filter & { search: string },
  unknown: string[],
  limit: number,
): string[] {
  const plan = planSearch(filter.search, { kinds: filter.kinds, unknown });
  const since = plan.sort === 'rising' ? Math.max(filter.since ?? 0, snapshot.now - RISING_WINDOW) : filter.since;
  const taken = new Map<string, string>();
  for (const json of matchesInOrder(snapshot, { ...filter, since }, plan, limit)) {
    const identity = identityOf(plan)(json);
    if (!taken.has(identity) && taken.set(identity, json).size === limit) break;
  }
  return [...taken.values()];
}
