import { newestJsonFirst, pagesOf } from '../../client/paging.ts';
import { type Allowance, type Page, PeerFlood } from '../../client/peer.ts';
import { monotonicNow } from '../../clock.ts';
import type { Config } from '../../config/config.ts';
import { idOfJson, isIntegerIn, type NostrEvent } from '../../nostr/event.ts';
import { type Filter, matchesNothing } from '../../nostr/filter.ts';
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
type Budget = Required<Allowance>;
type Timeouts = Pick<Config, 'PEER_TIMEOUT' | 'QUERY_TIMEOUT' | 'WRITE_TIMEOUT'>;

/** Where the upstream states no `max_limit`, an answer shorter than this is taken to be all that it has. */
const ASSUMED_CAP = 100;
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
    const results = await Promise.all(filters.map((filter) => this.read(filter, options, budget)));
    const events = [...new Map(results.flat().map((json) => [idOfJson(json), json])).values()];
    if (!filters.some(({ search }) => search)) events.sort(newestJsonFirst);
    const fitting = countWithin(events, options.maxBytes);
    return fitting < events.length ? { events: events.slice(0, fitting), more: true } : { events };
  }

  async count(filters: readonly Filter[], options: ReadOptions): Promise<CountResult> {
    const unlimited = filters.map(({ limit, ...filter }) => filter);
    if (!unlimited.some((filter) => mayHide(filter, options.visibility))) {
      const result = await this.upstream
        .request(options.deadline, async (link, timeout) => {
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
    const onCrowded = (): void => {
      isShort = true;
    };
    for (const filter of unlimited) {
      for await (const page of this.pages(filter, options, () => budget, onCrowded)) {
        for (const json of page) ids.add(idOfJson(json));
        if (ids.size > MAX_COUNTED) throw new Refusal('unsupported', `this count is over ${MAX_COUNTED}; narrow it`);
      }
    }
    return isShort ? { count: ids.size, approximate: true } : { count: ids.size };
  }

  async *scan(filter: Filter, options: ScanOptions): AsyncIterable<string[]> {
    if (options.order === 'oldest') throw new Refusal('unsupported', 'a relay can be read only from its newest event');
    yield* this.pages(filter, options, () =>
      budgetOf({ deadline: options.deadline ?? monotonicNow() + this.timeouts.QUERY_TIMEOUT * 1000 }),
    );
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

  /** The upstream keeps the marks of its deletions to itself. */
  async *tombstones(): AsyncIterable<Mark[]> {}

  async restoreTombstones(): Promise<void> {
    throw new Refusal('unsupported', 'in proxy mode deletions are kept by the upstream relay');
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
  private async read(filter: Filter, options: ReadOptions, budget: Budget): Promise<string[]> {
    const { limit = PAGE_SIZE } = filter;
    if (limit === 0 || matchesNothing(filter)) return [];
    const { events, finished } = await this.ask(filter, budget);
    // A ranked result has no next page.
    if (filter.search) return visible(events, options).slice(0, limit);
    const shown = visible(events.sort(newestJsonFirst), options);
    if (finished || shown.length >= limit) return shown.slice(0, limit);
    const all: string[] = [];
    for await (const page of this.pages(filter, options, () => budget)) {
      all.push(...page);
      if (countWithin(all, options.maxBytes) < all.length) break;
    }
    return all;
  }

  private async *pages(
    { limit, ...filter }: Filter,
    view: View,
    budget: () => Budget,
    onCrowded?: () => void,
  ): AsyncGenerator<string[]> {
    let left = limit ?? Number.POSITIVE_INFINITY;
    const query = (part: Filter): Promise<Page> => this.ask(part, budget());
    for await (const page of pagesOf(filter, { query, onCrowded, pageSize: PAGE_SIZE })) {
      const shown = visible(page, view).slice(0, left);
      if (shown.length > 0) yield shown;
      left -= shown.length;
      if (left === 0) return;
    }
  }

  private ask(filter: Filter, budget: Budget): Promise<Page> {
    const query = this.upstream.request(budget.deadline, async (link) => {
      if (budget.bytes < 0) throw new PeerFlood();
      checkSize(link, JSON.stringify(filter));
      const { max_limit: cap } = link.limits;
      const limit = Math.min(filter.limit ?? PAGE_SIZE, cap ?? Number.POSITIVE_INFINITY);
      const { events, finished } = await link.peer.query({ ...filter, limit }, budget);
      return { events, finished: finished || events.length < Math.min(limit, cap ?? ASSUMED_CAP) };
    });
    return query.catch(rethrowAsRefusal);
  }
}

function budgetOf({ deadline, maxBytes = DEFAULT_RESULT_BYTES }: Pick<ReadOptions, 'deadline' | 'maxBytes'>): Budget {
  return { deadline, bytes: READ_PER_RESULT * maxBytes };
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
