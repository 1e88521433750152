// The embedded store: one SQLite file, which any number of threads and processes open.
import { mkdirSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { monotonicNow } from '../../clock.ts';
import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import { nowInSeconds } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import { Refusal } from '../../nostr/refusal.ts';
import type { Standing } from '../../search/engagement.ts';
import { UsageError } from '../../usage-error.ts';
import { ErasureSchedule } from '../erasure-schedule.ts';
import type {
  CountResult,
  EraseOptions,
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
import { writeBatch } from './batch.ts';
import { Connection } from './connection.ts';
import { Eraser } from './eraser.ts';
import { saveFollowers } from './followers.ts';
import { Indexer } from './indexer.ts';
import { lookUp } from './look-up.ts';
import { prepareForReads, type ReadJob, type ResultOf, runJob } from './read-jobs.ts';
import { ReadThreads } from './read-threads.ts';
import { scan } from './reader.ts';
import { noRoomFor, removeEvents } from './removal.ts';
import { isDiskFull, Reserve } from './reserve.ts';
import { FORMAT, pendingMigration } from './schema.ts';
import { StandingTables } from './standing.ts';
import { SqliteState } from './state.ts';
import { tombstonesOf } from './tombstones.ts';
import { Writer } from './writer.ts';

/**
 * With this many events waiting, a write is followed by a step of indexing. It runs while the senders and validators
 * prepare the next batch, and keeps search close behind however hard the store is driven.
 */
const INDEXING_THRESHOLD = 3000;
const IDLE_MS = 2000;
const STATUS_TIMEOUT_MS = 2000;
/** A file up to this size is erased when its writer stops, for at most this long. */
const ERASURE_AT_STOP = { bytes: 100e6, milliseconds: 3000 };

const WAITING_WORK = `SELECT EXISTS (SELECT 1 FROM events WHERE expires <= ?) OR EXISTS (SELECT 1 FROM purges),
  EXISTS (SELECT 1 FROM unindexed), EXISTS (SELECT 1 FROM outdated)`;

class SqliteStore implements Store {
  readonly state: StateStore;
  private readonly db: Connection;
  private readonly indexer: Indexer;
  private readonly threads?: ReadThreads;
  private readonly eraser: Eraser;
  private readonly reserve: Reserve;
  /** Whether this instance has run upkeep or removed events. */
  private isMaintainer = false;
  private indexing?: NodeJS.Immediate;
  private sinceIndexing = 0;
  private lastWriteAt?: number;
  private savedStanding?: Standing;

  constructor(db: Connection, config: Config, log: Logger, hasReadThreads: boolean) {
    this.db = db;
    this.threads = hasReadThreads ? new ReadThreads(db) : undefined;
    this.state = new SqliteState(db);
    this.indexer = new Indexer(db);
    this.eraser = new Eraser(db, new ErasureSchedule(config.ERASE_WITHIN, log));
    this.reserve = new Reserve(config.DATA_DIR);
  }

  async write(records: readonly EventRecord[]): Promise<WriteOutcome[]> {
    if (this.lastWriteAt === undefined) this.db.enlargeCache();
    this.lastWriteAt = monotonicNow();
    if (this.reserve.isBorrowed) throw new Refusal('error', 'the disk is full, try again later');
    this.db.boundLog(this.reserve.maxLogBytes);
    const outcomes = await writeBatch(this.db, records);
    for (const [index, record] of records.entries()) if (outcomes[index] === 'stored') this.indexer.remember(record);
    this.sinceIndexing += records.length;
    if (this.sinceIndexing >= INDEXING_THRESHOLD) this.indexing ??= setImmediate(() => this.indexAfterWrites());
    return outcomes;
  }

  async query(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult> {
    return lookUp(this.db, filters, options) ?? this.read({ type: 'query', filters }, options);
  }

  count(filters: readonly Filter[], options: ReadOptions): Promise<CountResult> {
    return this.read({ type: 'count', filters }, options);
  }

  scan(filter: Filter, options: ScanOptions): AsyncIterable<string[]> {
    const limits = { ...options, deadline: options.deadline ?? Number.POSITIVE_INFINITY };
    return scan(filter, options, (request) => this.read({ type: 'page', filters: [filter], ...request }, limits));
  }

  remove(ids: readonly string[]): Promise<number> {
    this.isMaintainer = true;
    return removeEvents(this.db, this.reserve, ids);
  }

  async erase({ vacuum, onWait }: EraseOptions = {}): Promise<void> {
    const { db } = this;
    while (await Writer.transaction(db, (writer) => writer.sweep(nowInSeconds())));
    await this.eraser.eraseNow(onWait);
    if (!vacuum) return;
    onWait?.('the file to be rewritten');
    await db.vacuum();
    await db.emptyLog();
  }

  async upkeep(now: number, urgentOnly = false): Promise<boolean> {
    const { db } = this;
    this.isMaintainer = true;
    if (this.reserve.isBorrowed) return false;
    this.reserve.replenish();
    const [unswept, unindexed, outdated] = await db.read(() => db.value(WAITING_WORK, now) as [number, number, number]);
    const sweepsMore = unswept === 1 && (await Writer.transaction(db, (writer) => writer.sweep(now)));
    this.sinceIndexing = 0;
    const waiting = unindexed === 1 ? await this.indexer.fullStep() : 0;
    if (outdated === 1 && waiting === 0 && !urgentOnly) await this.indexer.reindexSome();
    if (unswept + unindexed + outdated === 0 && monotonicNow() - (this.lastWriteAt ?? 0) > IDLE_MS) db.trimLog();
    const erasesMore = !urgentOnly && (await this.eraser.step(now));
    return sweepsMore || waiting > 0 || outdated === 1 || erasesMore;
  }

  async applyStanding(standing: Standing, signal?: AbortSignal): Promise<boolean> {
    if (this.reserve.isBorrowed) return false;
    const tables = new StandingTables(this.db);
    if (standing !== this.savedStanding) await tables.save(standing, signal);
    this.savedStanding = standing;
    return tables.recountSome();
  }

  async saveFollowers(followers: ReadonlyMap<string, number>, signal?: AbortSignal): Promise<void> {
    if (this.reserve.isBorrowed) throw new Refusal('error', 'the disk is full, try again later');
    await saveFollowers(this.db, followers, signal);
  }

  tombstones(): AsyncIterable<Mark[]> {
    return tombstonesOf(this.db);
  }

  restoreTombstones(marks: readonly Mark[]): Promise<void> {
    return Writer.transaction(this.db, (writer) => {
      for (const mark of marks) writer.restore(mark);
    });
  }

  async status(): Promise<StoreStatus> {
    const { db } = this;
    const [version, events] = await db.read(
      () => db.value('SELECT sqlite_version(), events FROM summary') as [string, number],
      monotonicNow() + STATUS_TIMEOUT_MS,
    );
    return { engine: `SQLite ${version}`, events, bytes: statSync(db.path).size + db.logBytes };
  }

  async freeBytes(): Promise<number> {
    const { bavail, bsize } = statfsSync(this.db.path);
    return bavail * bsize;
  }

  async close(): Promise<void> {
    clearImmediate(this.indexing);
    await this.threads?.close();
    // What a failure leaves is erased after the next start.
    if (this.isMaintainer) await this.eraseIfSmall().catch(() => {});
    await this.db.close();
  }

  private read<Job extends ReadJob>(job: Job, options: ReadOptions): Promise<ResultOf<Job>> {
    return this.threads ? this.threads.run(job, options) : runJob(this.db, job, options);
  }

  private async eraseIfSmall(): Promise<void> {
    if (statSync(this.db.path).size > ERASURE_AT_STOP.bytes) return;
    const deadline = monotonicNow() + ERASURE_AT_STOP.milliseconds;
    const sweep = (writer: Writer): boolean => writer.sweep(nowInSeconds());
    while (monotonicNow() < deadline && (await Writer.transaction(this.db, sweep)));
    await this.eraser.finishBy(deadline);
  }

  private indexAfterWrites(): void {
    // A step that fails leaves its events to `upkeep`, which reports the failure.
    this.indexer.step(2 * this.sinceIndexing).catch(() => {});
    this.sinceIndexing = 0;
    this.indexing = undefined;
  }
}

/** Creates or migrates the file where it needs that. */
async function connect({ DATA_DIR }: Pick<Config, 'DATA_DIR'>, log: Logger, mayUseReserve = true): Promise<Connection> {
  const path = join(DATA_DIR, 'rookery.db');
  let opened: Connection | undefined;
  try {
    // The folder holds private messages and the relay's key.
    mkdirSync(DATA_DIR, { recursive: true, mode: 0o700 });
    const db = new Connection(path);
    opened = db;
    const isCurrent = (await db.read(() => pendingMigration(db))) === undefined;
    await db.configure();
    if (!isCurrent) {
      // Asked again under the lock, since another process may have been first.
      await db.write(() => db.native.exec(pendingMigration(db) ?? ''));
      log.debug({ path, format: FORMAT }, 'the database is up to date');
    }
    return db;
  } catch (error) {
    await opened?.close();
    if (opened && isDiskFull(error)) {
      if (mayUseReserve && new Reserve(DATA_DIR).spareForOpening()) return connect({ DATA_DIR }, log, false);
      throw noRoomFor(opened, error);
    }
    if (!/^(E[A-Z]+$|SQLITE_(CANTOPEN|NOTADB|READONLY|CORRUPT|FULL))/.test((error as { code?: string }).code ?? ''))
      throw error;
    throw new UsageError(`Cannot open ${path}: ${(error as Error).message}. Check DATA_DIR.`, { cause: error });
  }
}

export async function openSqliteStore(config: Config, log: Logger, hasReadThreads = false): Promise<Store> {
  const db = await connect(config, log);
  await prepareForReads(db);
  return new SqliteStore(db, config, log, hasReadThreads);
}

export async function migrateSqlite(config: Config, log: Logger): Promise<void> {
  await (await connect(config, log)).close();
  new Reserve(config.DATA_DIR).replenish();
}
