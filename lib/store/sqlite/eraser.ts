// Erases what removed events leave behind: their tokens in the indexes, their words in the vocabulary, stray copies in
// pages, and the write-ahead log. `secure_delete` has already zeroed their rows.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../clock.ts';
import type { ErasureSchedule } from '../erasure-schedule.ts';
import type { Connection } from './connection.ts';
import { compactIndexes } from './fts-compaction.ts';
import { PageGaps } from './page-gaps.ts';
import { pruneVocabulary } from './vocabulary.ts';

const PAGES_PER_STEP = 4096;
const REST_AFTER_FAILURE_MS = 60_000;
/** Writes pause this long for readers to leave the log, twice as long at each try, and then get ten times as long. */
const PATIENCE_MS = { first: 10, most: 500 };
const REST_AFTER_PAUSE = 10;
const READERS = 'readers to finish';

/** The Unix time of the oldest removal that no finished pass covers. */
const OLDEST_REMOVAL = 'SELECT coalesce(erasing_since, waiting_since) FROM erasure';
const BEGIN_PASS = `UPDATE erasure
  SET erasing_since = coalesce(erasing_since, waiting_since), waiting_since = NULL, pass = pass + 1 RETURNING pass`;

/** Changes no page while a removal is waiting already. */
export function noteRemoval(db: Connection): void {
  db.run('UPDATE erasure SET waiting_since = unixepoch() WHERE waiting_since IS NULL');
}

/** Yields between steps. A number asks for a rest of so many milliseconds, since a reader is in the way. */
type Pass = AsyncGenerator<number | undefined>;

export class Eraser {
  private readonly db: Connection;
  private readonly schedule: ErasureSchedule;
  private running?: Pass;
  private restUntil = 0;

  constructor(db: Connection, schedule: ErasureSchedule) {
    this.db = db;
    this.schedule = schedule;
  }

  /** One short step, if a pass is under way or due. Resolves true if the next step can follow at once. */
  async step(now: number): Promise<boolean> {
    if (monotonicNow() < this.restUntil || !(this.running || (await this.isDue(now)))) return false;
    this.running ??= this.pass();
    const { done, value: rest } = await this.running.next().catch((error: unknown) => {
      this.running = undefined;
      this.restUntil = monotonicNow() + REST_AFTER_FAILURE_MS;
      throw error;
    });
    if (done) this.running = undefined;
    if (rest === undefined) return !done;
    this.restUntil = monotonicNow() + rest;
    this.schedule.warnIfLate(now - ((await this.oldestRemoval()) ?? now), READERS);
    return false;
  }

  /** Runs a whole pass, and leaves the lock to other writers for half of the time. */
  async eraseNow(onWait?: (what: string) => void): Promise<void> {
    let resumedAt = monotonicNow();
    for await (const rest of this.pass()) {
      if (rest !== undefined) onWait?.(READERS);
      await sleep(rest ?? monotonicNow() - resumedAt);
      resumedAt = monotonicNow();
    }
  }

  /** Erases whatever is waiting, but gives up at the deadline. The next pass then covers it. */
  async finishBy(deadline: number): Promise<void> {
    if (this.schedule.limit === 0 || (await this.oldestRemoval()) === null) return;
    for await (const _ of this.pass()) if (monotonicNow() > deadline) return;
  }

  private oldestRemoval(): Promise<number | null> {
    return this.db.read(() => this.db.value(OLDEST_REMOVAL) as number | null);
  }

  private async isDue(now: number): Promise<boolean> {
    const since = await this.oldestRemoval();
    // A removal that is dated in the future shows that the clock was set back.
    return since !== null && Math.abs(now - since) >= this.schedule.delayFor(statSync(this.db.path).size);
  }

  private async *pass(): Pass {
    const { db } = this;
    const number = await db.writeUnsynced(() => db.value(BEGIN_PASS));
    for await (const _ of compactIndexes(db)) yield;
    for (let after: string | undefined = ''; after !== undefined; yield) {
      const start: string = after;
      after = await db.writeUnsynced(() => pruneVocabulary(db, start));
    }
    yield* this.onEmptyLog(() => {});
    yield* this.clearGaps();
    // A pass that another process began later covers more, and is the one to say when all is erased.
    yield* this.onEmptyLog(() => db.run('UPDATE erasure SET erasing_since = NULL WHERE pass = ?', number));
  }

  private async *clearGaps(): Pass {
    const { db } = this;
    const gaps = await db.read(() => new PageGaps(db));
    const pages = await db.read(() => gaps.pages);
    const dirty: number[] = [];
    for (let from = 0; from < pages; from += PAGES_PER_STEP) {
      dirty.push(...gaps.find(from, PAGES_PER_STEP));
      if (dirty.length >= PAGES_PER_STEP || from + PAGES_PER_STEP >= pages) {
        yield* this.onEmptyLog(() => {
          gaps.clear(dirty.splice(0));
          // Any commit makes the other connections drop their cached pages.
          db.run('UPDATE erasure SET generation = generation + 1');
        });
      }
      yield;
    }
  }

  private async *onEmptyLog(work: () => void): Pass {
    let patience = PATIENCE_MS.first;
    while (!(await this.db.writeOnEmptyLog(work, patience))) {
      yield REST_AFTER_PAUSE * patience;
      patience = Math.min(2 * patience, PATIENCE_MS.most);
    }
  }
}
