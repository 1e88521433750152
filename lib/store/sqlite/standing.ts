// Keeps the tables of banned and trusted engagers, and counts again what a changed key has engaged with.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { NostrEvent } from '../../nostr/event.ts';
import { ENGAGEMENT_KINDS, type Standing } from '../../search/engagement.ts';
import { runInSlices, type Steps } from '../../steps.ts';
import type { Connection } from './connection.ts';
import { shortOf } from './keys.ts';
import { BODY, type Body, unpack } from './packing.ts';
import { engagerOf, HAS_TRUST, Scorer } from './scorer.ts';

const KEYS_PER_READ = 5000;
const KEYS_PER_TRANSACTION = 100;
const EVENTS_PER_STEP = 500;

const QUEUE_ALL = `INSERT OR IGNORE INTO recounts SELECT key FROM events WHERE kind IN (${ENGAGEMENT_KINDS})`;
const QUEUE_AUTHORED = `${QUEUE_ALL} AND author = ?`;
const QUEUE_ZAPS = `INSERT OR IGNORE INTO recounts
  SELECT e.key FROM zap_senders z CROSS JOIN events e ON e.ref = z.ref WHERE z.sender = ?`;
/** Newest first, since people look most at the scores of new events. */
const NEXT_QUEUED = `SELECT r.key, ${BODY} FROM recounts r LEFT JOIN events e ON e.key = r.key
  ORDER BY r.key DESC LIMIT ${EVENTS_PER_STEP}`;

/** For each engager that only one of the two has, whether it is to be added. Uses up `stored`. */
function* changesBetween(stored: Set<string>, pubkeys: ReadonlySet<string>): Steps<Map<string, boolean>> {
  const changes = new Map<string, boolean>();
  let count = 0;
  for (const pubkey of pubkeys) {
    if (!stored.delete(engagerOf(pubkey))) changes.set(engagerOf(pubkey), true);
    if (++count % KEYS_PER_READ === 0) yield;
  }
  for (const engager of stored) changes.set(engager, false);
  return changes;
}

export class StandingTables {
  private readonly db: Connection;

  constructor(db: Connection) {
    this.db = db;
  }

  async save(standing: Standing, signal?: AbortSignal): Promise<void> {
    for (const table of ['banned', 'trusted'] as const) {
      const changes = [...(await runInSlices(changesBetween(await this.read(table), standing[table])))];
      while (changes.length > 0) {
        await this.db.writeUnsynced(() => this.change(table, changes.splice(0, KEYS_PER_TRANSACTION)));
        await nextTurn(undefined, { signal });
      }
    }
  }

  /** Resolves true if more is waiting. */
  async recountSome(): Promise<boolean> {
    const { db } = this;
    if ((await db.read(() => db.value('SELECT 1 FROM recounts'))) === undefined) return false;
    return db.writeUnsynced(() => {
      const scorer = new Scorer(db);
      const rows = db.allWithKeys<[bigint, Body | null]>(NEXT_QUEUED);
      for (const [, body] of rows) if (body !== null) scorer.review(JSON.parse(unpack(body)) as NostrEvent);
      scorer.finish();
      db.run('DELETE FROM recounts WHERE key >= ?', rows.at(-1)?.[0] ?? 0);
      return rows.length === EVENTS_PER_STEP;
    });
  }

  private async read(table: keyof Standing): Promise<Set<string>> {
    const sql = `SELECT lower(hex(engager)) FROM ${table} WHERE engager > unhex(?) ORDER BY engager LIMIT ${KEYS_PER_READ}`;
    const stored = new Set<string>();
    for (let after: string | undefined = ''; after !== undefined; await nextTurn()) {
      const page: string[] = await this.db.read(() => this.db.all<string>(sql, after));
      for (const engager of page) stored.add(engager);
      after = page.at(-1);
    }
    return stored;
  }

  /** The recounts are queued in the same transaction, so no crash leaves a score behind. */
  private change(table: keyof Standing, changes: [engager: string, isAdded: boolean][]): void {
    const { db } = this;
    const hadTrust = db.value(`SELECT ${HAS_TRUST}`);
    for (const [engager, isAdded] of changes) {
      if (isAdded) db.run(`INSERT OR IGNORE INTO ${table} VALUES (unhex(?))`, engager);
      else db.run(`DELETE FROM ${table} WHERE engager = unhex(?)`, engager);
      const short = shortOf(engager.padStart(64));
      db.run(QUEUE_AUTHORED, short);
      db.run(QUEUE_ZAPS, short);
    }
    if (db.value(`SELECT ${HAS_TRUST}`) !== hadTrust) db.run(QUEUE_ALL);
  }
}
