// Adds the recent ephemeral events to a REQ's stored result.
import { newestFirst } from '../../lib/nostr/event.ts';
import { createdAtOf, type EventJson, idOf, kindOf } from '../../lib/nostr/event-bytes.ts';
import type { Hooks } from './hooks.ts';
import { IdList } from './id-list.ts';
import type { LiveFeed } from './live-feed.ts';
import type { Query } from './query.ts';
import type { RecentEvent } from './recent-events.ts';

export interface Replay {
  /** The stored events and the recent ones together. */
  events: EventJson[];
  /** Whether a limit left some out. */
  isCut: boolean;
  /** Matches that the client may not see, at least until it authenticates. */
  withheld: RecentEvent[];
  /** Whether a policy module kept any back. Only its verdicts take time. */
  isKeptByModule: boolean;
}

function merge(stored: readonly EventJson[], recent: readonly RecentEvent[], isRanked: boolean): EventJson[] {
  // An upstream relay may have kept them too.
  const storedIds = new Set(stored.map(idOf));
  const all = [...recent.filter(({ event }) => !storedIds.has(event.id)).map(({ json }) => json), ...stored];
  if (isRanked) return all;
  const dated = all.map((json) => ({ json, id: idOf(json), created_at: createdAtOf(json) }));
  return dated.sort(newestFirst).map(({ json }) => json);
}

/** Each event passes the same checks as a live one. Notes on the query what the log must not bring it again. */
export async function replay(
  query: Query,
  stored: EventJson[],
  { feed, hooks, maxBytes }: { feed: LiveFeed; hooks: Hooks; maxBytes: number },
): Promise<Replay> {
  const { asked, connection } = query;
  const { matches, isWhole } = feed.recent.find(asked);
  const upTo = feed.position;
  const found = [...new Set(matches.flat())];
  const pending = found.map(({ event }) => hooks.withholds(connection, event));
  const verdicts = await Promise.all(pending);
  const hidden = new Set(found.filter((_, index) => verdicts[index]));

  const [shown, withheld] = [new Set<RecentEvent>(), new Set<RecentEvent>()];
  let isCut = !isWhole;
  let room = maxBytes - stored.reduce((size, json) => size + json.length, 0);
  for (const [index, { limit = 0 }] of asked.entries()) {
    const counts = { shown: 0, withheld: 0 };
    for (const recent of matches[index] ?? []) {
      if (hidden.has(recent)) {
        if (counts.withheld++ < limit) withheld.add(recent);
      } else if (counts.shown >= limit || room <= 0) {
        isCut = true;
        break;
      } else if (!feed.isRemoved(recent.event)) {
        counts.shown++;
        if (!shown.has(recent)) room -= recent.json.length;
        shown.add(recent);
      }
    }
  }

  const isRanked = asked.some(({ search }) => search !== undefined);
  const merged = shown.size > 0 ? merge(stored, [...shown], isRanked) : stored;
  // Finding a stored event's filter among several would take parsing it, so there each part has the limit to itself.
  const events = asked.length === 1 ? merged.slice(0, asked[0]?.limit) : merged;
  const ids = new IdList();
  for (const json of events) if (feed.recent.keeps(kindOf(json))) ids.add(json);
  for (const { json } of withheld) ids.add(json);
  query.replayed = { upTo, ids };
  return {
    events,
    isCut: isCut || events.length < merged.length,
    isKeptByModule: pending.some((verdict, index) => verdict instanceof Promise && verdicts[index]),
    withheld: [...withheld].filter(({ event }) => !feed.isRemoved(event)),
  };
}
