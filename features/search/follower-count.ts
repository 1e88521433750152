import { setImmediate as nextTurn } from 'node:timers/promises';
import { isHex, type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import type { Visibility } from '../../lib/nostr/visibility.ts';
import { runInSlices, type Steps } from '../../lib/steps.ts';
import type { Store } from '../../lib/store/store.ts';

/** Keys that a count holds in memory, and those of them that it gives. A well followed key is in the first lists. */
const MAX_KEYS = { counted: 1_000_000, kept: 250_000 };
const LISTS_PER_PAGE = 50;
const KEYS_PER_STEP = 2000;

export interface FollowerCount {
  followers: Map<string, number>;
  /** How many tags were read. */
  follows: number;
}

function* addLists(count: FollowerCount, lists: readonly string[]): Steps {
  const { followers } = count;
  for (const json of lists) {
    const { pubkey, tags } = JSON.parse(json) as NostrEvent;
    count.follows += tags.length;
    for (const key of new Set(tags.map(([name, value]) => (name === 'p' ? value : undefined)))) {
      if (key === undefined || key === pubkey) continue;
      const known = followers.get(key);
      if (known !== undefined) followers.set(key, known + 1);
      else if (followers.size < MAX_KEYS.counted && isHex(key, 64)) followers.set(key, 1);
    }
    yield;
  }
}

/** Drops the keys with the fewest followers, all that have the same number at once, until at most `most` are left. */
export function* keepMostFollowed(followers: Map<string, number>, most: number): Steps {
  if (followers.size <= most) return;
  const firstDropped = Uint32Array.from(followers.values())
    .sort()
    .at(-most - 1) as number;
  let seen = 0;
  for (const [key, count] of followers) {
    if (count <= firstDropped) followers.delete(key);
    if (++seen % KEYS_PER_STEP === 0) yield;
  }
}

/** For each key, how many other keys' follow lists name it. */
export async function countFollowers(
  store: Store,
  visibility: Visibility,
  signal?: AbortSignal,
): Promise<FollowerCount> {
  const count = { followers: new Map<string, number>(), follows: 0 };
  const options = { visibility, now: nowInSeconds(), order: 'newest', pageSize: LISTS_PER_PAGE } as const;
  for await (const lists of store.scan({ kinds: [Kind.Follows] }, options)) {
    await runInSlices(addLists(count, lists));
    await nextTurn(undefined, { signal });
  }
  await runInSlices(keepMostFollowed(count.followers, MAX_KEYS.kept));
  return count;
}
