// The moderation queue is read from the stored NIP-56 reports when asked for. So it costs the write path nothing,
// and a report that is deleted, or whose author is banned, leaves it.

import { monotonicNow } from '../../../lib/clock.ts';
import { idOfJson, type NostrEvent, nowInSeconds, pubkeyOfJson } from '../../../lib/nostr/event.ts';
import { isVisible, SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { cutWithShares } from '../../../lib/shares.ts';
import { type Methods, method } from '../management.ts';
import { pubkey, reason } from '../params.ts';
import type { Review } from '../tables.ts';
import type { AccessContext } from './context.ts';
import { listing } from './list-methods.ts';
import { endOfId, excerpt, REPORT_KIND, type Report, type Tallied, tallyReports } from './report-tally.ts';

interface Case extends Pick<Tallied, 'type' | 'target' | 'count'> {
  /** The newest few, one for each reporter. */
  reports: Report[];
  /** Where it is stored here and not private. */
  event?: NostrEvent;
}

const MAX_CASES = 1000;
/** Anyone can make up ids and keys, so these get only this many places while stored events need the rest. */
const MAX_UNVERIFIED_CASES = 250;
const MAX_CANDIDATES = 20_000;
const MAX_REPORTS_SHOWN = 10;
const MAX_POSTDATED = 1000;
const IDS_PER_SCAN = 200;

async function* storedEvents({ store, config }: AccessContext, ids: string[]): AsyncGenerator<string> {
  for (let start = 0; start < ids.length; start += IDS_PER_SCAN) {
    const deadline = monotonicNow() + config.QUERY_TIMEOUT * 1000;
    const options = { visibility: SEE_ALL, now: nowInSeconds(), order: 'newest', deadline } as const;
    for await (const page of store.scan({ ids: ids.slice(start, start + IDS_PER_SCAN) }, options)) yield* page;
  }
}

function shortened(event: NostrEvent): NostrEvent {
  const tags = event.tags.slice(0, 50).map((tag) => tag.slice(0, 10).map((value) => excerpt(value, 200)));
  return { ...event, tags, content: excerpt(event.content, 4000) };
}

/** The open cases, most reported first. A case ends with a ban on its event's author too. */
async function openCases(context: AccessContext): Promise<Case[]> {
  const visibility = context.rules.visibilityFor([]);
  const ranked = (await tallyReports(context)).slice(0, MAX_CANDIDATES);
  const ids = ranked.flatMap(({ type, target }) => (type === 'event' ? [target] : []));
  const [stored, settled] = [new Map<string, NostrEvent | undefined>(), new Set<string>()];
  for await (const json of storedEvents(context, ids)) {
    const id = excerpt(idOfJson(json), 64);
    if (visibility.bannedAuthors.has(pubkeyOfJson(json))) settled.add(id);
    else {
      const event: NostrEvent = JSON.parse(json);
      stored.set(id, isVisible(event, visibility) ? shortened(event) : undefined);
    }
    // The ids are in the order of the queue, so the rest could get no place.
    if (stored.size >= MAX_CASES + IDS_PER_SCAN) break;
  }

  const open = ranked.filter(({ type, target }) => type !== 'event' || !settled.has(target));
  const groupOf = ({ type, target }: Tallied): string => (type === 'event' && stored.has(target) ? target : type);
  return cutWithShares(open, MAX_CASES, [{ size: MAX_UNVERIFIED_CASES, groupOf }]).map(
    ({ type, target, count, reports }) => ({
      type,
      target,
      count,
      reports: reports.sort((a, b) => b.created_at - a.created_at).slice(0, MAX_REPORTS_SHOWN),
      event: type === 'event' ? stored.get(target) : undefined,
    }),
  );
}

function summaryOf({ reports }: Case): string {
  const reasons = reports.map(({ category, content }) => (content ? `${category}: ${content}` : category));
  return [...new Set(reasons)].join('; ').slice(0, 1000);
}

/** A report may be dated ahead of the clock, and would then pass for one that came after the dismissal. */
async function dismiss({ store, editor, config }: AccessContext, pubkey: string, reason?: string): Promise<void> {
  const review: Review = listing(reason);
  const filter = { kinds: [REPORT_KIND], '#p': [pubkey], since: review.at + 1, limit: MAX_POSTDATED };
  const deadline = monotonicNow() + config.QUERY_TIMEOUT * 1000;
  const postdated: string[] = [];
  for await (const page of store.scan(filter, { visibility: SEE_ALL, now: review.at, order: 'newest', deadline })) {
    for (const json of page) postdated.push(excerpt(endOfId(idOfJson(json)), 64));
  }
  if (postdated.length > 0) review.postdated = postdated;
  await editor.commit({ table: 'reviewed', key: `pubkey:${pubkey}`, value: review });
}

export function reportMethods(context: AccessContext): Methods {
  return {
    listeventsneedingmoderation: method('read', {}, async () =>
      (await openCases(context))
        .filter(({ type }) => type === 'event')
        .map((item) => ({ id: item.target, reason: summaryOf(item) })),
    ),
    listreports: method('read', {}, () => openCases(context)),
    dismissreports: method('write', { pubkey, reason }, ({ pubkey, reason }) => dismiss(context, pubkey, reason)),
  };
}
