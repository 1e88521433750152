// The moderation queue is read from the stored NIP-56 reports when asked for. So it costs the write path nothing,
// and a report that is deleted, or whose author is banned, leaves it.

import { monotonicNow } from '../../../lib/clock.ts';
import { isHex, type NostrEvent, nowInSeconds } from '../../../lib/nostr/event.ts';
import { isVisible, SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { type Methods, method } from '../management.ts';
import { pubkey, reason } from '../params.ts';
import type { AccessContext } from './context.ts';
import { listing } from './list-methods.ts';

interface Report {
  id: string;
  reporter: string;
  /** NIP-56's report type, such as `spam`. */
  category: string;
  content: string;
  created_at: number;
}

interface Case {
  type: 'event' | 'pubkey';
  target: string;
  count: number;
  /** The newest few. */
  reports: Report[];
  /** Where it is stored here and not private. */
  event?: NostrEvent;
}

const REPORT_KIND = 1984;
const MAX_REPORTS_READ = 50_000;
const MAX_CASES = 1000;
const MAX_TARGETS_PER_REPORT = 10;
const MAX_REPORTS_SHOWN = 10;
const TARGETS_PER_READ = 50;

// A copy, because a slice would keep the whole text in memory.
const excerpt = (text: string, length: number): string => structuredClone(text.slice(0, length));

function* targetsOf(event: NostrEvent): Generator<{ type: Case['type']; target: string; report: Report }> {
  const named = (name: string): string[][] => event.tags.filter((tag) => tag[0] === name && isHex(tag[1], 64));
  const [events, people] = [named('e'), named('p')];
  const tags = new Map((events.length > 0 ? events : people).map((tag) => [tag[1] as string, tag]));
  for (const [target, tag] of [...tags].slice(0, MAX_TARGETS_PER_REPORT)) {
    // Some clients put a relay hint where the type belongs, and the type on the other tag.
    const category = [tag, ...people]
      .map((candidate) => candidate[2] ?? '')
      .find((value) => /^[\w-]{1,40}$/.test(value));
    const { id, pubkey: reporter, content, created_at } = event;
    const report = { id, reporter, category: category ?? 'other', content: excerpt(content, 500), created_at };
    yield { type: events.length > 0 ? 'event' : 'pubkey', target, report };
  }
}

function isSettled({ rules }: AccessContext, type: Case['type'], target: string, report: Report): boolean {
  const review = rules.tables.reviewed.get(`${type}:${target}`);
  if (type === 'event') return review !== undefined || rules.tables.bannedEvents.has(target);
  // An event stays what it was, but a person may offend again.
  return rules.visibilityFor([]).bannedAuthors.has(target) || (review !== undefined && report.created_at <= review.at);
}

/** Attaches the reported events, and drops the cases whose event is hidden by its author's ban. */
async function withEvents({ store, rules, config }: AccessContext, cases: Case[]): Promise<Case[]> {
  const ids = cases.filter(({ type }) => type === 'event').map(({ target }) => target);
  if (ids.length === 0) return cases;
  const options = { visibility: SEE_ALL, now: nowInSeconds(), deadline: monotonicNow() + config.QUERY_TIMEOUT * 1000 };
  const { events } = await store.query([{ ids, limit: ids.length }], options);
  const byId = new Map(events.map((json): NostrEvent => JSON.parse(json)).map((event) => [event.id, event]));
  const visibility = rules.visibilityFor([]);
  return cases.filter((item) => {
    const event = item.type === 'event' ? byId.get(item.target) : undefined;
    if (event && isVisible(event, visibility)) {
      const tags = event.tags.slice(0, 50).map((tag) => tag.slice(0, 10).map((value) => excerpt(value, 200)));
      item.event = { ...event, tags, content: excerpt(event.content, 4000) };
    }
    return !event || !visibility.bannedAuthors.has(event.pubkey);
  });
}

/** The open cases, most recently reported first. */
async function openCases(context: AccessContext): Promise<Case[]> {
  const visibility = { ...context.rules.visibilityFor([]), privateKinds: [] };
  const filter = { kinds: [REPORT_KIND], limit: MAX_REPORTS_READ };
  const known = new Map<string, Case>();
  const open: Case[] = [];
  for await (const page of context.store.scan(filter, { visibility, now: nowInSeconds(), order: 'newest' })) {
    const found: Case[] = [];
    for (const { type, target, report } of page.flatMap((json) => [...targetsOf(JSON.parse(json))])) {
      if (isSettled(context, type, target, report)) continue;
      let item = known.get(type + target);
      if (!item) {
        if (open.length >= MAX_CASES) continue;
        item = { type, target, count: 0, reports: [] };
        known.set(type + target, item);
        found.push(item);
      }
      if (item.count++ < MAX_REPORTS_SHOWN) item.reports.push(report);
    }
    while (found.length > 0 && open.length < MAX_CASES) {
      open.push(...(await withEvents(context, found.splice(0, Math.min(TARGETS_PER_READ, MAX_CASES - open.length)))));
    }
  }
  return open;
}

function summaryOf({ reports }: Case): string {
  const reasons = reports.map(({ category, content }) => (content ? `${category}: ${content}` : category));
  return [...new Set(reasons)].join('; ').slice(0, 1000);
}

export function reportMethods(context: AccessContext): Methods {
  return {
    listeventsneedingmoderation: method('read', {}, async () =>
      (await openCases(context))
        .filter(({ type }) => type === 'event')
        .map((item) => ({ id: item.target, reason: summaryOf(item) })),
    ),
    listreports: method('read', {}, () => openCases(context)),
    dismissreports: method('write', { pubkey, reason }, ({ pubkey, reason }) =>
      context.editor.commit({ table: 'reviewed', key: `pubkey:${pubkey}`, value: listing(reason) }),
    ),
  };
}
