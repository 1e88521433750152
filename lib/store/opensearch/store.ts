import { monotonicNow } from '../../clock.ts';
import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import type { Filter } from '../../nostr/filter.ts';
import { Refusal } from '../../nostr/refusal.ts';
import type { RedisClient } from '../../redis/client.ts';
import type { Standing } from '../../search/engagement.ts';
import { ErasureSchedule } from '../erasure-schedule.ts';
import { checkScanDuringReindex, countDuringReindex, resultDuringReindex } from '../reindexing.ts';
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
  Tombstone,
  WriteOutcome,
} from '../store.ts';
import { CacheFeed } from './cache-feed.ts';
import type { Connection } from './connection.ts';
import { count } from './count.ts';
import { despiteFullDisk } from './disk-block.ts';
import { Eraser } from './eraser.ts';
import { Fetcher } from './fetcher.ts';
import { leastFreeBytes } from './free-disk.ts';
import { IndexClient } from './index-client.ts';
import type { Layout } from './indices.ts';
import { Journal } from './journal.ts';
import { Leases } from './lease.ts';
import { STATE_FORMAT } from './mappings.ts';
import { Reader } from './reader.ts';
import { Recounter } from './recounter.ts';
import { Reputation } from './reputation.ts';
import { Scorer } from './scorer.ts';
import { all } from './selection.ts';
import { SlotTable } from './slot-table.ts';
import { StandingTable } from './standing.ts';
import { OpenSearchState } from './state.ts';
import { Tail } from './tail.ts';
import { Upkeep } from './upkeep.ts';
import { versionMarksOf } from './versions.ts';
import { Writer } from './writer.ts';

const STATUS_TIMEOUT_MS = 2000;
const TOMBSTONE_PAGE = 1000;

export interface Parts {
  connection: Connection;
  layout: Layout;
  log: Logger;
  redis: RedisClient;
  /** Starts the journal's keys. */
  journalKey: string;
  config: Pick<Config, 'CACHE_SIZE_MB' | 'ERASE_WITHIN' | 'QUERY_TIMEOUT' | 'WAIT_FOR_REFRESH'>;
}

async function before<T>(deadline: number, lateness: () => Error, work: () => Promise<T>): Promise<T> {
  if (monotonicNow() >= deadline) throw lateness();
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(lateness()), Math.min(deadline - monotonicNow(), 2 ** 31 - 1));
  });
  try {
    return await Promise.race([work(), expiry]);
  } catch (error) {
    throw monotonicNow() >= deadline ? lateness() : error;
  } finally {
    clearTimeout(timer);
  }
}

const tooSlow = (): Error => new Refusal('error', 'the query took too long');

export class OpenSearchStore implements Store {
  readonly state: StateStore;
  private readonly parts: Parts;
  private readonly events: IndexClient;
  private readonly journal: Journal;
  private readonly tail: Tail;
  private readonly fetcher: Fetcher;
  private readonly cacheFeed?: CacheFeed;
  private readonly reputation: Reputation;
  private readonly reader: Reader;
  private readonly writer: Writer;
  private readonly eraser: Eraser;
  private readonly chores: Upkeep;
  private readonly recounter: Recounter;
  private savedStanding?: Standing;

  constructor(parts: Parts) {
    const { connection, layout, redis, journalKey, config } = parts;
    const stateIndex = new IndexClient(connection, layout.state, 1, STATE_FORMAT);
    this.parts = parts;
    this.events = new IndexClient(connection, layout.events, layout.shards, layout.format);
    this.journal = new Journal(redis, journalKey, () => this.events.refresh(), config.WAIT_FOR_REFRESH);
    this.tail = new Tail(this.journal);
    this.fetcher = new Fetcher(this.events);
    const limits = { maxBytes: config.CACHE_SIZE_MB * 2 ** 20, timeout: config.QUERY_TIMEOUT * 1000 };
    const hasCache = limits.maxBytes > 0 && !config.WAIT_FOR_REFRESH;
    this.cacheFeed = hasCache ? new CacheFeed(this.fetcher, this.tail, limits) : undefined;
    this.state = new OpenSearchState(stateIndex);
    const standing = new StandingTable(this.state);
    this.reputation = new Reputation(this.state, standing);
    this.reader = new Reader(this.fetcher, this.journal, this.tail, this.reputation, this.cacheFeed);
    this.writer = new Writer(new SlotTable(this.events), this.journal, this.reader);
    this.eraser = new Eraser(
      connection,
      layout.events,
      stateIndex,
      new ErasureSchedule(config.ERASE_WITHIN, parts.log),
    );
    const scorer = new Scorer(this.events, standing);
    this.recounter = new Recounter({ events: this.events, stateIndex, state: this.state, scorer, standing });
    this.chores = new Upkeep({
      scorer,
      eraser: this.eraser,
      events: this.events,
      state: stateIndex,
      journal: this.journal,
      writer: this.writer,
      leases: new Leases(redis, journalKey),
      start: layout.upkeepStart,
    });
  }

  write(records: readonly EventRecord[]): Promise<WriteOutcome[]> {
    return this.writer.write(records);
  }

  async query(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult> {
    const result = await this.queryBytes(filters, options);
    return { ...result, events: result.events.map(String) };
  }

  async queryBytes(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult<Buffer>> {
    const result = await before(options.deadline, tooSlow, () => this.reader.query(filters, options));
    return this.parts.layout.hasFormerTokens ? resultDuringReindex(filters, result) : result;
  }

  count(filters: readonly Filter[], options: ReadOptions): Promise<CountResult> {
    return before(options.deadline, tooSlow, async () => {
      await this.tail.catchUp();
      const counted = await count(this.fetcher, this.tail, filters, options);
      return this.parts.layout.hasFormerTokens ? countDuringReindex(filters, counted) : counted;
    });
  }

  async *scan(filter: Filter, options: ScanOptions): AsyncGenerator<string[]> {
    if (this.parts.layout.hasFormerTokens) checkScanDuringReindex(filter);
    const pages = this.reader.scan(filter, options);
    for (;;) {
      const { done, value } = await before(options.deadline ?? Number.POSITIVE_INFINITY, tooSlow, () => pages.next());
      if (done) return;
      yield value;
    }
  }

  remove(ids: readonly string[], { force }: RemoveOptions = {}): Promise<number> {
    const { connection, layout } = this.parts;
    return force ? despiteFullDisk(connection, layout.events, () => this.writer.remove(ids)) : this.writer.remove(ids);
  }

  erase({ onWait }: EraseOptions = {}): Promise<void> {
    const { connection, layout } = this.parts;
    return despiteFullDisk(connection, layout.events, () => this.eraser.eraseNow(onWait));
  }

  upkeep(now: number, urgentOnly?: boolean): Promise<boolean> {
    return this.chores.step(now, urgentOnly);
  }

  async applyStanding(standing: Standing, signal?: AbortSignal): Promise<boolean> {
    if (standing !== this.savedStanding) await this.recounter.save(standing, signal);
    this.savedStanding = standing;
    return this.recounter.recountSome();
  }

  saveFollowers(followers: ReadonlyMap<string, number>): Promise<void> {
    return this.reputation.saveFollowers(followers);
  }

  async *tombstones(): AsyncGenerator<Mark[]> {
    await this.events.refresh();
    let after: string | undefined;
    for (;;) {
      const { hits } = await this.events.search<{ tombstone: Tombstone }>({
        query: all([{ range: { tombstone_key: { gt: after ?? '' } } }]),
        sort: [{ tombstone_key: 'asc' }],
        size: TOMBSTONE_PAGE,
        _source: ['tombstone'],
      });
      if (hits.hits.length === 0) return yield* versionMarksOf(this.events);
      yield hits.hits.map((hit) => hit._source.tombstone);
      after = hits.hits.at(-1)?._id;
    }
  }

  restoreTombstones(marks: readonly Mark[]): Promise<void> {
    return this.writer.restore(marks);
  }

  cacheStatistics(): CacheStatistics | undefined {
    return this.cacheFeed?.cache.statistics();
  }

  status(): Promise<StoreStatus> {
    const deadline = monotonicNow() + STATUS_TIMEOUT_MS;
    return before(
      deadline,
      () => new Error('OpenSearch or Redis did not answer in time'),
      async () => {
        const [{ version }, { shards }] = await Promise.all([
          this.parts.connection.request<{ version: { number: string } }>('GET', '/', { deadline }),
          this.events.primaries(deadline),
          this.journal.ping(),
        ]);
        return {
          engine: `OpenSearch ${version.number}`,
          events: shards.reduce((sum, { docs }) => sum + docs.count, 0),
          bytes: shards.reduce((sum, { store }) => sum + store.size_in_bytes, 0),
        };
      },
    );
  }

  freeBytes(): Promise<number | undefined> {
    return leastFreeBytes(this.parts.connection, monotonicNow() + STATUS_TIMEOUT_MS);
  }

  async close(): Promise<void> {
    this.cacheFeed?.stop();
    this.parts.redis.disconnect();
    await this.parts.connection.close();
  }
}
