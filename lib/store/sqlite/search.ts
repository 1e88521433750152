// Answers a filter that has `search`, by lib/search's plan.
import { idOfJson, pubkeyOfJson } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import { narrowed } from '../../search/identifier.ts';
import { byFollowers } from '../../search/people.ts';
import { type Condition, planSearch, type SearchPlan } from '../../search/plan.ts';
import type { SortMode } from '../../search/query.ts';
import { RISING_WINDOW } from '../../search/scores.ts';
import { newestJsonFirst } from '../results.ts';
import { followersOf } from './followers.ts';
import { isDisplaced, keysBetween } from './keys.ts';
import { rankedMatches, type ScoredEvent } from './ranking.ts';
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
  tier: Condition,
  sort: SortMode,
  limit: number,
): string[] {
  const best: ScoredEvent[] = [];
  const settled = new Set<string>();
  for (const match of rankedMatches(snapshot, narrowed(filter, tier.named), textQueryOf(snapshot.db, tier), sort)) {
    const identity = identityOf(plan)(match.json);
    if (settled.has(identity)) continue;
    best.push(match);
    if (!isDisplaced(match.key) && settled.add(identity).size >= limit) break;
  }
  return best.sort((a, b) => b.score - a.score || newestJsonFirst(a.json, b.json)).map(({ json }) => json);
}

/** The newest `size` profiles that are not taken yet, by their followers. */
function mostFollowed(
  snapshot: Snapshot,
  newest: Iterable<string>,
  isTaken: (json: string) => boolean,
  size: number,
): string[] {
  const profiles: string[] = [];
  for (const json of newest) if (!isTaken(json) && profiles.push(json) === size) break;
  return profiles.length > 1 ? byFollowers(profiles, followersOf(snapshot, profiles.map(pubkeyOfJson))) : profiles;
}

/** Repeats some events, which the caller skips. */
function* matchesInOrder(
  snapshot: Snapshot,
  filter: Filter,
  plan: SearchPlan,
  limit: number,
  isTaken: (json: string) => boolean,
): Generator<string> {
  const { sort, rankedProfiles } = plan;
  for (const tier of plan.tiers) {
    const newest = (firstPage: number): Generator<string> =>
      walk(snapshot, partsMeeting(snapshot, filter, tier), keysBetween(filter), firstPage);
    if (sort) yield* bestScored(snapshot, filter, plan, tier, sort, limit);
    if (sort === 'controversial') continue;
    if (rankedProfiles) {
      const ranked = mostFollowed(snapshot, newest(rankedProfiles), isTaken, rankedProfiles);
      yield* ranked;
      if (ranked.length < rankedProfiles) continue;
    }
    // After the ranked events come the rest, newest first.
    yield* newest(limit);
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
  const isTaken = (json: string): boolean => taken.has(identityOf(plan)(json));
  for (const json of matchesInOrder(snapshot, { ...filter, since }, plan, limit, isTaken)) {
    if (!isTaken(json) && taken.set(identityOf(plan)(json), json).size === limit) break;
  }
  return [...taken.values()];
}
