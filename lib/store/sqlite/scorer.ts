// Keeps `engagements` and `scores` in step with the events that one transaction indexes or removes.
import { hash } from 'node:crypto';
import type { NostrEvent } from '../../nostr/event.ts';
import { addressOf } from '../../nostr/lifecycle.ts';
import { type Engagement, engagementsOf, Vote } from '../../search/engagement.ts';
import { controversialScore } from '../../search/scores.ts';
import { zapOf } from '../../search/zaps.ts';
import type { Connection } from './connection.ts';
import { createdAtOfKey, numberIn, shortOf } from './keys.ts';
import { BODY, type Body, unpack } from './packing.ts';
import { newestVersionOf } from './versions.ts';

const isId = (target: string): boolean => target.length === 64;

/** 96 bits, so that nobody can mine an id that inherits another event's engagers. */
function columnsOf(target: string): [target: number, check: number] {
  const hex = isId(target) ? target : hash('sha256', JSON.stringify(target));
  return [shortOf(hex), numberIn(hex, 40, 52)];
}

/** The last 96 bits of a key, so that nobody can mine one that passes for a trusted key. */
export const engagerOf = (pubkey: string): string => pubkey.slice(-24);
/** The same in SQL, for the author of `events e`. */
export const AUTHOR_AS_ENGAGER = 'unhex(substr(e.json, 124, 24))';

/** No column of a primary key can be null, so -1 stands for no time and an empty wallet for no zap. */
function rowOf({ target, engager, vote, madeAt = -1, zap }: Engagement): unknown[] {
  const payment = zap ? [engagerOf(zap.wallet), shortOf(zap.request), zap.sats] : ['', 0, 0];
  return [...columnsOf(target), engagerOf(engager), vote, madeAt, ...payment];
}

const ROW = '?, ?, unhex(?), ?, ?, unhex(?), ?, ?';
const TARGET = 'target = ? AND target_check = ?';
const ENGAGEMENT = `(target, target_check, engager, vote, made_at, wallet, request, sats) = (${ROW})`;
export const HAS_TRUST = 'EXISTS (SELECT 1 FROM trusted)';

/** `tallyOf` in SQL. */
function tallySql(targets: string): { engagers: string; zapped: string } {
  const counted = `engagements WHERE (${targets}) AND engager != unhex(@author)
    AND (NOT EXISTS (SELECT 1 FROM banned) OR (engager NOT IN banned AND wallet NOT IN banned))
    AND (NOT ${HAS_TRUST} OR engager IN trusted)`;
  return {
    engagers: `SELECT count(*), total(vote = ${Vote.Up}), total(vote = ${Vote.Down}),
        round(total(iif(lead = 0, 1, pow(0.5, lead / 86400.0)))), total(lead = 0), max(sats)
      FROM (SELECT max(vote) AS vote, min(iif(made_at < 0, 0, max(@createdAt - made_at, 0))) AS lead, max(sats) AS sats
        FROM ${counted} GROUP BY engager)`,
    zapped: `SELECT total(sats) FROM (SELECT min(sats) AS sats FROM ${counted} AND wallet != x'' GROUP BY engager, request)`,
  };
}

const TALLY_OF_ID = tallySql(TARGET);
const TALLY_OF_BOTH = tallySql(`(${TARGET}) OR (${TARGET})`);
type Counts = [engagers: number, up: number, down: number, hot: number, rising: number, largestZap: number];

/** Only an event with an address is loaded, to learn that address. */
const FIND_TARGET = `SELECT key, substr(json, 84, 64), iif(kind IN (0, 3) OR kind >= 10000, ${BODY}, NULL)
  FROM events e WHERE ref = ? AND substr(json, 8, 64) = ?`;

export class Scorer {
  private readonly db: Connection;
  private readonly changed = new Set<string>();

  constructor(db: Connection) {
    this.db = db;
  }

  /** Counts what the event engages with, and what engaged with it before it came. */
  learn(event: NostrEvent, isEngagedById = this.isEngaged(event.id)): void {
    for (const engagement of engagementsOf(event)) {
      const sql = `INSERT INTO engagements VALUES (${ROW}, 1) ON CONFLICT DO UPDATE SET events = events + 1`;
      this.db.run(sql, rowOf(engagement));
      this.changed.add(engagement.target);
    }
    const zap = zapOf(event);
    if (zap) this.db.run('INSERT OR IGNORE INTO zap_senders VALUES (?, ?)', shortOf(zap.sender), shortOf(event.id));
    const address = addressOf(event);
    if (isEngagedById || (address !== undefined && this.isEngaged(address))) this.changed.add(event.id);
  }

  /** Undoes `learn`. */
  forget(event: NostrEvent): void {
    for (const engagement of engagementsOf(event)) {
      const values = rowOf(engagement);
      if (this.db.run(`DELETE FROM engagements WHERE ${ENGAGEMENT} AND events = 1`, values) > 0)
        this.changed.add(engagement.target);
      else this.db.run(`UPDATE engagements SET events = events - 1 WHERE ${ENGAGEMENT}`, values);
    }
    const zap = zapOf(event);
    if (zap)
      this.db.run('DELETE FROM zap_senders WHERE sender = ? AND ref = ?', shortOf(zap.sender), shortOf(event.id));
  }

  /** Counts again what the event engages with. */
  review(event: NostrEvent): void {
    for (const { target } of engagementsOf(event)) this.changed.add(target);
  }

  finish(): void {
    for (const target of this.changed) {
      const id = isId(target) ? target : newestVersionOf(this.db, target)?.id;
      if (id !== undefined) this.recount(id);
    }
  }

  private isEngaged(target: string): boolean {
    return this.db.value(`SELECT 1 FROM engagements WHERE ${TARGET}`, columnsOf(target)) !== undefined;
  }

  private recount(id: string): void {
    const [row] = this.db.allWithKeys<[bigint, string, Body | null]>(FIND_TARGET, shortOf(id), id);
    if (!row) return;
    const [key, author, body] = row;
    const address = body === null ? undefined : addressOf(JSON.parse(unpack(body)) as NostrEvent);
    const tally = address === undefined ? TALLY_OF_ID : TALLY_OF_BOTH;
    const targets = address === undefined ? columnsOf(id) : [...columnsOf(id), ...columnsOf(address)];
    const event = { author: engagerOf(author), createdAt: createdAtOfKey(key) };
    const [engagers, up, down, hot, rising, largestZap] = this.db.value(tally.engagers, targets, event) as Counts;
    if (engagers === 0) {
      this.db.run('DELETE FROM scores WHERE key = ?', key);
      return;
    }
    const zapped = largestZap > 0 ? this.db.value<number>(tally.zapped, targets, event) : 0;
    const scores = [engagers, hot, rising, controversialScore(up, down) || null, zapped || null];
    this.db.run('INSERT OR REPLACE INTO scores VALUES (?, ?, ?, ?, ?, ?)', key, scores);
  }
}
