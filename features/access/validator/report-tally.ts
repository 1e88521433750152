// Gathers stored NIP-56 reports into cases. Each reporter has a share of the reading and of the cases.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isHex, type NostrEvent, nowInSeconds } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { rankTableOf } from '../../../lib/trust/ranks.ts';
import type { AccessContext } from './context.ts';

export interface Report {
  id: string;
  reporter: string;
  /** NIP-56's report type, such as `spam`. */
  category: string;
  content: string;
  created_at: number;
}

export interface Tallied {
  type: 'event' | 'pubkey';
  target: string;
  /** Each reporter's newest report. */
  reports: Report[];
  /** How many of the reporters count: all, unless the relay has trust. */
  count: number;
  /** The least number of newer cases that one of its reporters has. */
  turn: number;
}

export const REPORT_KIND = 1984;
const MAX_REPORTS_READ = 100_000;
const MAX_READ_PER_REPORTER = 1000;
/** A vote is one reporter's part in one case. */
const MAX_VOTES = 100_000;
const MAX_VOTES_PER_REPORTER = 200;
const MAX_TARGETS_PER_REPORT = 10;
const MAX_INSIDERS = 5000;

// A copy, because a slice would keep the whole text in memory.
export const excerpt = (text: string, length: number): string => structuredClone(text.slice(0, length));

/** Enough of an id to tell one person's reports apart. */
export const endOfId = (id: string): string => id.slice(-16);

function* targetsOf(event: NostrEvent): Generator<{ type: Tallied['type']; target: string; report: Report }> {
  const named = (name: string): string[][] => event.tags.filter((tag) => tag[0] === name && isHex(tag[1], 64));
  const [events, people] = [named('e'), named('p')];
  const tags = new Map((events.length > 0 ? events : people).map((tag) => [tag[1] as string, tag]));
  const { id, pubkey: reporter, created_at } = event;
  const content = excerpt(event.content, 500);
  for (const [target, tag] of [...tags].slice(0, MAX_TARGETS_PER_REPORT)) {
    // Some clients put a relay hint where the type belongs, and the type on the other tag.
    const category = [tag, ...people]
      .map((candidate) => candidate[2] ?? '')
      .find((value) => /^[\w-]{1,40}$/.test(value));
    const report = { id, reporter, category: category ?? 'other', content, created_at };
    yield { type: events.length > 0 ? 'event' : 'pubkey', target, report };
  }
}

class ReportTally {
  readonly cases = new Map<string, Tallied>();
  private readonly context: AccessContext;
  private readonly reporters = new Map<string, { read: number; cases: Set<Tallied> }>();
  /** The reporters who have used up their share. */
  private readonly finished = new Set<string>();
  private readonly seen = new Set<string>();
  private readonly counts: (reporter: string) => boolean;
  private readsLeft: number;
  private votes = 0;

  constructor(context: AccessContext, counts: (reporter: string) => boolean, maxRead: number) {
    this.readsLeft = maxRead;
    this.counts = counts;
    this.context = context;
  }

  /** Where a page is mostly from finished reporters, the scan starts again from there without them. */
  async gather(filter: Filter): Promise<void> {
    const { store, rules, log } = this.context;
    const onGap = (gap: string): void => log.warn({ cause: gap }, 'the moderation queue may lack some reports');
    let rest: Filter | undefined = { ...filter, kinds: [REPORT_KIND] };
    while (rest) {
      const shown = rules.visibilityFor([]);
      const bannedAuthors = new Set([...shown.bannedAuthors, ...this.finished]);
      const visibility = { ...shown, privateKinds: [], bannedAuthors };
      const part: Filter = rest;
      rest = undefined;
      for await (const page of store.scan(part, { visibility, now: nowInSeconds(), order: 'newest', onGap })) {
        const reports = page.map((json): NostrEvent => JSON.parse(json));
        for (const report of reports) this.add(report);
        if (this.readsLeft <= 0 || this.votes >= MAX_VOTES) return;
        // SQLite's pages need no I/O wait, so without this the worker would serve nothing else meanwhile.
        await nextTurn();
        if (2 * reports.filter(({ pubkey }) => this.finished.has(pubkey)).length <= reports.length) continue;
        rest = { ...part, until: reports.at(-1)?.created_at };
        break;
      }
    }
  }

  private add(event: NostrEvent): void {
    this.readsLeft--;
    if (this.finished.has(event.pubkey) || this.seen.has(event.id)) return;
    const counts = this.counts(event.pubkey);
    // Half of the votes are kept for the reporters who count.
    if (!counts && 2 * this.votes >= MAX_VOTES) return;
    this.seen.add(event.id);
    const reporter = this.reporters.get(event.pubkey) ?? { read: 0, cases: new Set<Tallied>() };
    this.reporters.set(event.pubkey, reporter);
    for (const { type, target, report } of targetsOf(event)) {
      if (this.isSettled(type, target, report)) continue;
      const turn = reporter.cases.size;
      const item = this.cases.get(type + target) ?? { type, target, reports: [], count: 0, turn };
      this.cases.set(type + target, item);
      if (reporter.cases.has(item)) continue;
      reporter.cases.add(item);
      item.reports.push(report);
      if (counts) item.count++;
      item.turn = Math.min(item.turn, turn);
      this.votes++;
    }
    if (++reporter.read >= MAX_READ_PER_REPORTER || reporter.cases.size >= MAX_VOTES_PER_REPORTER) {
      this.finished.add(event.pubkey);
    }
  }

  private isSettled(type: Tallied['type'], target: string, report: Report): boolean {
    const { rules } = this.context;
    const review = rules.tables.reviewed.get(`${type}:${target}`);
    if (type === 'event') return review !== undefined || rules.tables.bannedEvents.has(target);
    if (rules.visibilityFor([]).bannedAuthors.has(target)) return true;
    // An event stays what it was, but a person may offend again.
    if (review === undefined) return false;
    return report.created_at <= review.at || (review.postdated?.includes(endOfId(report.id)) ?? false);
  }
}

/** The open cases, by their number of reporters. Among equals, reporters take turns, each with its newest case first. */
export async function tallyReports(context: AccessContext, maxRead = MAX_REPORTS_READ): Promise<Tallied[]> {
  const { rules, config } = context;
  const ranks = await rankTableOf(context.store, config).read();
  const tally = new ReportTally(context, (key) => !ranks || ranks.isTrusted(key) || rules.isInsider(key), maxRead);
  // Keys cost nothing, so the reports of those who are known here are read before a crowd can use up the reading.
  const listed = [
    ...(config.ADMIN_PUBKEYS ?? []),
    ...rules.tables.allowedPubkeys.keys(),
    ...rules.tables.members.keys(),
  ];
  const insiders = new Set(listed.filter((key) => rules.isInsider(key)));
  // An upstream relay would refuse so long a filter.
  const authors = [...insiders].slice(0, config.UPSTREAM_RELAY ? 100 : MAX_INSIDERS);
  if (authors.length > 0) await tally.gather({ authors });
  const trusted = (await ranks?.best(MAX_INSIDERS)) ?? [];
  if (trusted.length > 0) await tally.gather({ authors: trusted.map(([pubkey]) => pubkey) });
  await tally.gather({});
  return [...tally.cases.values()].sort((a, b) => b.count - a.count || a.turn - b.turn);
}
