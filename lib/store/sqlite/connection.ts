// One connection: cached statements, and transactions that wait for a lock without blocking the thread.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { LRUCache } from 'lru-cache';
import { monotonicNow } from '../../clock.ts';

/** Caches fill only with use. Any commit empties the other connections' caches, so a large one helps only the writer. */
const CACHE_KIB = { reader: 24 * 1024, writer: 64 * 1024 };
/** A page that many commits rewrite is copied to the main file once, so rare checkpoints are cheap ones. */
const CHECKPOINT_PAGES = 16_000;
const IDLE_LOG_BYTES = 1024 * 1024;
const MAX_LOG_BYTES = 128 * 1024 * 1024;
/** How long writes pause for readers to leave a long log, and how long they then go on if the readers did not. */
const LOG_RESTART_MS = { wait: 500, rest: 5000 };
const LOCK_WAIT_MS = 30_000;

function isBusy(error: unknown): boolean {
  return error instanceof Database.SqliteError && error.code.startsWith('SQLITE_BUSY');
}

export class Connection {
  readonly path: string;
  readonly native: Database.Database;
  private readonly statements = new LRUCache<string, Database.Statement>({ max: 400 });
  private nextLogRestartAt = 0;
  private lastWrite: Promise<unknown> = Promise.resolve();

  constructor(path: string) {
    this.path = path;
    this.native = new Database(path, { timeout: 0 });
  }

  /** On macOS a sync reaches the disk only with `fullfsync`, which covers checkpoints too. Other systems ignore it. */
  configure(): Promise<void> {
    return this.whenUnlocked(() => {
      this.native.exec(`
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = FULL;
        PRAGMA fullfsync = ON;
        PRAGMA secure_delete = ON;
        PRAGMA cache_size = -${CACHE_KIB.reader};
        PRAGMA wal_autocheckpoint = ${CHECKPOINT_PAGES};
        PRAGMA journal_size_limit = ${CHECKPOINT_PAGES * 5000};
      `);
    });
  }

  enlargeCache(): void {
    this.native.exec(`PRAGMA cache_size = -${CACHE_KIB.writer}`);
  }

  get logBytes(): number {
    return statSync(`${this.path}-wal`, { throwIfNoEntry: false })?.size ?? 0;
  }

  /** Gives a long write-ahead log's space back, unless another connection is using it. */
  trimLog(): void {
    if (this.logBytes > IDLE_LOG_BYTES) this.value('PRAGMA wal_checkpoint(TRUNCATE)');
  }

  /**
   * The log starts over only at a moment when no reader is in it, which steady writes beside overlapping reads may
   * never leave. So past a size, this connection's next write waits for such a moment.
   */
  boundLog(maxBytes = MAX_LOG_BYTES): void {
    if (monotonicNow() < this.nextLogRestartAt || this.logBytes <= maxBytes) return;
    this.nextLogRestartAt = monotonicNow() + LOG_RESTART_MS.rest;
    // A fault of the disk shows in the write that follows, and is no reason to rest.
    void this.emptyLog()
      .catch(() => true)
      .then((mayTryAgain) => {
        if (mayTryAgain) this.nextLogRestartAt = 0;
      });
  }

  /** Copies the log into the file and truncates it, before this connection's next write. False if it stayed in use. */
  emptyLog(): Promise<boolean> {
    return this.queued(() => this.whenLogIsEmpty(() => true, LOG_RESTART_MS.wait));
  }

  /**
   * Like `write`, at a moment when the file itself holds every page. False, with nothing done, if none came
   * within `patience` milliseconds, for which later writes have waited.
   */
  writeOnEmptyLog(work: () => void, patience: number): Promise<boolean> {
    const workIfEmpty = (): boolean => {
      // Another connection may have written since the checkpoint.
      if (this.logBytes > 0) return false;
      work();
      return true;
    };
    const attempt = (): boolean => this.unlessLocked(() => this.transaction('BEGIN IMMEDIATE', workIfEmpty)) ?? false;
    return this.queued(() => this.whenLogIsEmpty(attempt, patience));
  }

  /** Rewrites the file without its free pages. */
  vacuum(): Promise<unknown> {
    return this.inTurn(() => this.native.exec('VACUUM'));
  }

  /** A statement of one column gives plain values, and one of several gives arrays. */
  statement(sql: string): Database.Statement {
    let statement = this.statements.get(sql);
    if (!statement) {
      statement = this.native.prepare(sql);
      if (statement.reader && statement.columns().length === 1) statement.pluck();
      else if (statement.reader) statement.raw();
      this.statements.set(sql, statement);
    }
    return statement;
  }

  /** Returns how many rows changed. */
  run(sql: string, ...parameters: unknown[]): number {
    return this.statement(sql).run(...parameters).changes;
  }

  value<T>(sql: string, ...parameters: unknown[]): T | undefined {
    return this.statement(sql).get(...parameters) as T | undefined;
  }

  all<T>(sql: string, ...parameters: unknown[]): T[] {
    return this.statement(sql).all(...parameters) as T[];
  }

  /** For rows that hold a key, which a double cannot: every integer comes as a bigint. */
  allWithKeys<T>(sql: string, ...parameters: unknown[]): T[] {
    return this.statement(sql)
      .safeIntegers()
      .all(...parameters) as T[];
  }

  /** Runs `work` on one snapshot. */
  read<T>(work: () => T, deadline?: number): Promise<T> {
    return this.whenUnlocked(() => this.transaction('BEGIN', work), deadline);
  }

  /** For a single statement, which is its own snapshot. Undefined if the file is locked. */
  unlessLocked<T>(statement: () => T): T | undefined {
    try {
      return statement();
    } catch (error) {
      if (isBusy(error)) return undefined;
      throw error;
    }
  }

  /** Resolves once `work` is on disk. This connection's writes run in the order in which they were asked for. */
  write<T>(work: () => T): Promise<T> {
    return this.inTurn(() => this.transaction('BEGIN IMMEDIATE', work));
  }

  /** For what can be derived again. It is still atomic, and reaches the disk with the next `write`. */
  writeUnsynced<T>(work: () => T): Promise<T> {
    return this.inTurn(() => {
      this.native.exec('PRAGMA synchronous = NORMAL');
      try {
        return this.transaction('BEGIN IMMEDIATE', work);
      } finally {
        this.native.exec('PRAGMA synchronous = FULL');
      }
    });
  }

  async close(): Promise<void> {
    await this.lastWrite;
    this.native.close();
  }

  private inTurn<T>(attempt: () => T): Promise<T> {
    const deadline = monotonicNow() + LOCK_WAIT_MS;
    return this.queued(() => this.whenUnlocked(attempt, deadline));
  }

  private queued<T>(work: () => Promise<T>): Promise<T> {
    const result = this.lastWrite.then(work);
    this.lastWrite = result.catch(() => {});
    return result;
  }

  private async whenLogIsEmpty(attempt: () => boolean, patience: number): Promise<boolean> {
    const deadline = monotonicNow() + patience;
    while (this.unlessLocked(() => this.value<number[]>('PRAGMA wal_checkpoint(TRUNCATE)'))?.[0] !== 0 || !attempt()) {
      if (monotonicNow() >= deadline) return false;
      await sleep(1);
    }
    return true;
  }

  private transaction<T>(begin: string, work: () => T): T {
    this.run(begin);
    try {
      const result = work();
      this.run('COMMIT');
      return result;
    } catch (error) {
      if (this.native.inTransaction) this.run('ROLLBACK');
      throw error;
    }
  }

  // SQLite's own busy handler would sleep in this thread, and so stall a validator's other work.
  private async whenUnlocked<T>(attempt: () => T, deadline = monotonicNow() + LOCK_WAIT_MS): Promise<T> {
    for (;;) {
      try {
        return attempt();
      } catch (error) {
        if (!isBusy(error) || monotonicNow() > deadline) throw error;
      }
      await sleep(1);
    }
  }
}
