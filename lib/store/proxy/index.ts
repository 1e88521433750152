import { meetingAndLists, newestJsonFirst, pagesOf, SMALLEST_CAP } from '../../client/paging.ts';
import type { Allowance, Page } from '../../client/peer.ts';
import { PeerFlood } from '../../client/peer-connection.ts';
import { monotonicNow } from '../../clock.ts';
import type { Config } from '../../config/config.ts';
import { idOfJson, isIntegerIn, type NostrEvent } from '../../nostr/event.ts';
import { type Filter, hasAndList, matchesNothing, withoutAndLists } from '../../nostr/filter.ts';
import { isExpired } from '../../nostr/lifecycle.ts';
import { Refusal, reasonFor } from '../../nostr/refusal.ts';
import { isVisible, type Visibility } from '../../nostr/visibility.ts';
import type {
  CountResult,
  EventRecord,
  Mark,
  QueryResult,
  ReadOptions,
  ScanOptions,
  StateStore,
  Store,
  StoreStatus,
  WriteOutcome,
} from '../store.ts';
import { checkSize, forClient, refusalFor, Upstream } from './upstream.ts';

type View = Pick<ReadOptions, 'visibility' | 'now'>;
type OnGap = (reason: string) => void;
type Budget = Required<Allowance>;
type Timeouts = Pick<Config, 'PEER_TIMEOUT' | 'QUERY_TIMEOUT' | 'WRITE_TIMEOUT'>;

const PAGE_SIZE = 500;
/** A query may read this many times the size of a full result, since it also reads hidden and repeated events. */
const READ_PER_RESULT = 3;
const DEFAULT_RESULT_BYTES = 32 * 1024 * 1024;
/** A count that the upstream cannot make for this reader is made by reading the events, up to this many. */
const MAX_COUNTED = 10_000;

/**
 * A store whose events are on another relay. That relay knows nothing of our readers, so what they may not see is
 * taken out here and the gap is filled by asking again. Bans, members and the like stay in a store of our own.
 */
export class ProxyStore implements Store {
  readonly state: StateStore;
  private readonly own: Store;
  private readonly timeouts: Timeouts;
  private readonly upstream: Upstream;

  constructor(url: string, timeouts: Timeouts, own: Store) {
    this.own = own;
    this.state = own.state;
    this.timeouts = timeouts;
    this.upstream = new Upstream(url, timeouts.PEER_TIMEOUT * 1000);
  }

  /** Never rejects: each event's failure is its own answer, and the upstream's feed brings any that did arrive. */
  async write(records: readonly EventRecord[]): Promise<WriteOutcome[]> {
    const deadline = monotonicNow() + this.timeouts.WRITE_TIMEOUT * 1000;
    const linking = this.upstream.link(deadline);
    linking.catch(() => {});
    const publish = async ({ json }: EventRecord): Promise<WriteOutcome> => {
      try {
        const link = await linking;
        checkSize(link, json);
        const { accepted, reason } = await link.peer.publish(json, Math.max(1, deadline - monotonicNow()));
        return accepted && reason === '' ? 'stored' : { accepted, reason: forClient(reason) };
      } catch (error) {
        return { accepted: false, reason: reasonFor(refusalFor(error)) };
      }
    };
    return Promise.all(records.map(publish));
  }

  async query(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult> {
    const budget = budgetOf(options);
    let gap: string | undefined;
    const onGap = (reason: string): void => {
      gap ??= reason;
    };
    const results = await Promise.all(filters.map((filter) => this.read(filter, options, budget, onGap)));
    const events = [...new Map(results.flat().map((json) => [idOfJson(json), json])).values()];
    if (!filters.some(({ search }) => search)) events.sort(newestJsonFirst);
    const fitting = countWithin(events, options.maxBytes);
    if (gap !== undefined) {
      // Most clients ignore EOSE's hint, and would take an empty result to mean that nothing matches.
      if (events.length === 0) throw Refusal.fromReason(gap);
      return { events: events.slice(0, fitting), more: true, gap };
    }
    return fitting < events.length ? { events: events.slice(0, fitting), more: true } : { events };
  }

  async count(filters: readonly Filter[], options: ReadOptions): Promise<CountResult> {
    const unlimited = filters.map(({ limit, ...filter }) => filter);
    if (!unlimited.some((filter) => hasAndList(filter) || mayHide(filter, options.visibility))) {
      const result = await this.upstream
        .request(budgetOf(options), async (link, timeout) => {
          checkSize(link, JSON.stringify(unlimited));
          return link.nips.includes(45) ? link.peer.count(unlimited, timeout) : undefined;
        })
        .catch(rethrowAsRefusal);
      if (result && isIntegerIn(result.count, 0, Number.MAX_SAFE_INTEGER)) {
        return {
          count: result.count,
          ...(typeof result.hll === 'string' && { hll: result.hll }),
          ...((result.approximate === true || result.limited === true) && { approximate: true }),
        };
      }
    }
    const ids = new Set<string>();
    const budget = budgetOf(options);
    let isShort = false;
    const onGap = (): void => {
      isShort = true;
    };
    for (const filter of unlimited) {
      for await (const page of this.pages(filter, options, () => budget, onGap)) {
        for (const json of page) ids.add(idOfJson(json));
        if (ids.size > MAX_COUNTED) throw new Refusal('unsupported', `this count is over ${MAX_COUNTED}; narrow it`);
      }
    }
    return isShort ? { count: ids.size, approximate: true } : { count: ids.size };
  }

  async *scan(filter: Filter, options: ScanOptions): AsyncIterable<string[]> {
    if (options.order === 'oldest') throw new Refusal('unsupported', 'a relay can be read only from its newest event');
    let gap: string | undefined;
    const onGap = (reason: string): void => {
      gap ??= reason;
    };
    const budget = (): Budget =>
      budgetOf({ deadline: options.deadline ?? monotonicNow() + this.timeouts.QUERY_TIMEOUT * 1000 });
    yield* this.pages(filter, options, budget, options.onGap ?? onGap);
    if (gap !== undefined) throw Refusal.fromReason(gap);
  }

  async remove(): Promise<number> {
    throw new Refusal('unsupported', 'in proxy mode events are removed on the upstream relay');
  }

  async erase(): Promise<void> {
    throw new Refusal('unsupported', 'in proxy mode events are erased on the upstream relay');
  }

  async upkeep(): Promise<boolean> {
    return false;
  }

  async applyStanding(): Promise<boolean> {
    return false;
  }

  async saveFollowers(): Promise<void> {}

  /** The upstream keeps the marks of its deletions to itself. */
  async *tombstones(): AsyncIterable<Mark[]> {}

  async restoreTombstones(): Promise<void> {
    throw new Refusal('unsupported', 'in proxy mode deletions are kept by the upstream relay');
  }

  freeBytes(): Promise<number | undefined> {
    return this.own.freeBytes();
  }

  async status(): Promise<StoreStatus> {
    const [own] = await Promise.all([
      this.own.status(),
      this.upstream.link(monotonicNow() + 2000).catch(rethrowAsRefusal),
    ]);
    return { engine: 'an upstream relay', events: 0, bytes: own.bytes };
  }

  close(): Promise<void> {
    this.upstream.close();
    return this.own.close();
  }

  /** One REQ answers most filters. */
  private async read(filter: Filter, options: ReadOptions, budget: Budget, onGap: OnGap): Promise<string[]> {
    const { limit = PAGE_SIZE } = filter;
    if (limit === 0 || matchesNothing(filter)) return [];
    if (filter.search) return this.search(filter, limit, options, budget, onGap);
    const { events, finished } = await this.ask(withoutAndLists(filter), budget);
    const shown = visible(meetingAndLists(events.sort(newestJsonFirst), filter), options);
    if (finished || shown.length >= limit) return shown.slice(0, limit);
    const all: string[] = [];
    for await (const page of this.pages(filter, options, () => budget, onGap)) {
      all.push(...page);
      if (countWithin(all, options.maxBytes) < all.length) break;
    }
    return all;
  }

  /** A ranked result has no next page, so the places of hidden events are filled by asking for a longer one. */
  private async search(filter: Filter, limit: number, view: View, budget: Budget, onGap: OnGap): Promise<string[]> {
    for (let asked = limit; ; asked = Math.max(4 * asked, PAGE_SIZE)) {
      const { events, finished } = await this.ask({ ...withoutAndLists(filter), limit: asked }, budget);
      const shown = visible(meetingAndLists(events, filter), view);
      if (finished || shown.length >= limit || shown.length === events.length) return shown.slice(0, limit);
      if (events.length >= asked) continue;
      onGap(`restricted: the upstream relay returns too few results to show all matches; narrow the search`);
      return shown;
    }
  }

  private async *pages(
    { limit, ...filter }: Filter,
    view: View,
    budget: () => Budget,
    onGap: OnGap,
  ): AsyncGenerator<string[]> {
    let left = limit ?? Number.POSITIVE_INFINITY;
    let crowded: number | undefined;
    const query = (part: Filter): Promise<Page> => this.ask(part, budget());
    const onCrowded = (second: number): void => {
      crowded = second;
    };
    for await (const page of pagesOf(filter, { query, onCrowded, pageSize: PAGE_SIZE })) {
      const shown = visible(page, view).slice(0, left);
      left -= shown.length;
      // Where the limit is reached within that second, the result is as full as the client asked.
      if (crowded !== undefined && left > 0) onGap(crowdedReason(crowded));
      crowded = undefined;
      if (shown.length > 0) yield shown;
      if (left === 0) return;
    }
  }

  private ask(filter: Filter, budget: Budget): Promise<Page> {
    const query = this.upstream.request(budget, async (link) => {
      if (budget.bytes < 0) throw new PeerFlood();
      checkSize(link, JSON.stringify(filter));
      const limit = Math.min(filter.limit ?? PAGE_SIZE, link.limits.max_limit ?? Number.POSITIVE_INFINITY);
      const { events, finished } = await link.peer.query({ ...filter, limit }, budget);
      link.longestAnswer = Math.max(link.longestAnswer, events.length);
      // An upstream that does not state its cap has shown only that it is no less than its longest answer.
      const cap = link.limits.max_limit ?? Math.max(link.longestAnswer, SMALLEST_CAP);
      return { events, finished: finished || events.length < Math.min(limit, cap) };
    });
    return query.catch(rethrowAsRefusal);
  }
}

function budgetOf({ deadline, maxBytes = DEFAULT_RESULT_BYTES }: Pick<ReadOptions, 'deadline' | 'maxBytes'>): Budget {
  return { deadline, bytes: READ_PER_RESULT * maxBytes };
}

function crowdedReason(second: number): string {
  return `restricted: more events have created_at ${second} than the upstream relay returns at once; narrow the filter, or leave that second out`;
}

function rethrowAsRefusal(error: unknown): never {
  throw refusalFor(error);
}

/** How many of the first events fit in `maxBytes`. The very first always does. */
function countWithin(events: string[], maxBytes = Number.POSITIVE_INFINITY): number {
  let bytes = 0;
  const over = events.findIndex((json) => {
    bytes += json.length;
    return bytes > maxBytes;
  });
  return over < 0 ? events.length : Math.max(1, over);
}

function visible(events: string[], { visibility, now }: View): string[] {
  return events.filter((json) => {
    const event = JSON.parse(json) as NostrEvent;
    return isVisible(event, visibility) && !isExpired(event, now);
  });
}

function mayHide({ kinds, authors }: Filter, { privateKinds, bannedAuthors, bannedIds }: Visibility): boolean {
  if (bannedIds.size > 0 || privateKinds.some((kind) => kinds?.includes(kind) ?? true)) return true;
  return authors ? authors.some((author) => bannedAuthors.has(author)) : bannedAuthors.size > 0;
}
