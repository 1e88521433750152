import { monotonicNow } from '../../../clock.ts';
import type { Filter } from '../../../nostr/filter.ts';
import type { Standing } from '../../../search/engagement.ts';
import type {
  CacheStatistics,
  CountResult,
  EraseOptions,
  EventRecord,
  Mark,
  QueryResult,
  ReadOptions,
  RemoveOptions,
  ScanOptions,
  StateStore,
  Store,
  StoreStatus,
  WriteOutcome,
} from '../../store.ts';
import type { IndexFollower } from './index-follower.ts';
import { scanAfter } from './resumed-scan.ts';

const STATUS_WAIT_MS = 2000;

/** The cluster's store as its users see it: one that goes on across a switch to a new index. */
export class SwitchingStore implements Store {
  readonly state: StateStore;
  readonly close: () => Promise<void>;
  private readonly follower: IndexFollower;

  constructor(follower: IndexFollower, state: StateStore, close: () => Promise<void>) {
    this.follower = follower;
    this.state = state;
    this.close = close;
  }

  write(records: readonly EventRecord[], onRepeat?: () => void): Promise<WriteOutcome[]> {
    let attempts = 0;
    return this.change((store) => {
      if (attempts++ > 0) onRepeat?.();
      return store.write(records);
    });
  }

  query(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult> {
    return this.follower.run((store) => store.query(filters, options), options.deadline);
  }

  queryBytes(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult<Buffer>> {
    return this.follower.run((store) => store.queryBytes(filters, options), options.deadline);
  }

  count(filters: readonly Filter[], options: ReadOptions): Promise<CountResult> {
    return this.follower.run((store) => store.count(filters, options), options.deadline);
  }

  async *scan(filter: Filter, options: ScanOptions): AsyncGenerator<string[]> {
    let wanted = filter.limit ?? Number.POSITIVE_INFINITY;
    let last: string | undefined;
    const start = (store: Store): AsyncIterable<string[]> =>
      last === undefined ? store.scan(filter, options) : scanAfter(store, filter, options, last);
    for await (const page of this.pages(start, options.deadline)) {
      last = page.at(-1);
      yield page.length > wanted ? page.slice(0, wanted) : page;
      wanted -= page.length;
      if (wanted <= 0) return;
    }
  }

  remove(ids: readonly string[], options?: RemoveOptions): Promise<number> {
    return this.change((store) => store.remove(ids, options));
  }

  erase(options?: EraseOptions): Promise<void> {
    return this.follower.run((store) => store.erase(options));
  }

  upkeep(now: number, urgentOnly?: boolean): Promise<boolean> {
    return this.follower.run((store) => store.upkeep(now, urgentOnly));
  }

  applyStanding(standing: Standing, signal?: AbortSignal): Promise<boolean> {
    return this.follower.run((store) => store.applyStanding(standing, signal));
  }

  saveFollowers(followers: ReadonlyMap<string, number>): Promise<void> {
    return this.follower.run((store) => store.saveFollowers(followers));
  }

  /** Starts over after a switch. Restoring a tombstone twice does no harm. */
  tombstones(): AsyncIterable<Mark[]> {
    return this.pages((store) => store.tombstones());
  }

  restoreTombstones(marks: readonly Mark[]): Promise<void> {
    return this.change((store) => store.restoreTombstones(marks));
  }

  cacheStatistics(): CacheStatistics | undefined {
    return this.follower.store.cacheStatistics();
  }

  status(): Promise<StoreStatus> {
    return this.follower.run((store) => store.status(), monotonicNow() + STATUS_WAIT_MS);
  }

  freeBytes(): Promise<number | undefined> {
    return this.follower.run((store) => store.freeBytes(), monotonicNow() + STATUS_WAIT_MS);
  }

  private async change<T>(work: (store: Store) => Promise<T>): Promise<T> {
    const result = await this.follower.run(work);
    await this.follower.shutOutOlderWorkers();
    return result;
  }

  /** Calls `start` again whenever the store has changed or a page has failed. */
  private async *pages<T>(start: (store: Store) => AsyncIterable<T>, deadline?: number): AsyncGenerator<T> {
    let open: { store: Store; pages: AsyncIterator<T> } | undefined;
    for (;;) {
      const { done, value } = await this.follower.run(async (store) => {
        const pages = open?.store === store ? open.pages : start(store)[Symbol.asyncIterator]();
        open = undefined;
        const result = await pages.next();
        open = { store, pages };
        return result;
      }, deadline);
      if (done) return;
      yield value;
    }
  }
}
