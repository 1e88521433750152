import { monotonicNow } from '../../lib/clock.ts';
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { SEE_ALL, type Visibility } from '../../lib/nostr/visibility.ts';
import type { Store } from '../../lib/store/store.ts';
import type { Rules } from '../access/public.ts';

const TIMEOUT = 10_000;

/** What policies see, so that a banned key's follow list vouches for nobody. */
export function withoutBanned(rules: Rules): Visibility {
  return { ...rules.visibilityFor([]), privateKinds: [] };
}

export async function queryEvents(
  store: Store,
  filters: Filter[],
  visibility: Visibility = SEE_ALL,
): Promise<NostrEvent[]> {
  const { events } = await store.query(filters, {
    visibility,
    now: nowInSeconds(),
    deadline: monotonicNow() + TIMEOUT,
  });
  return events.map((json) => JSON.parse(json));
}
