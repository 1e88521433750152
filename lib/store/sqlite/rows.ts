// Adds and removes events within one transaction, and keeps every index in step. The rules are in writer.ts.
import type { NostrEvent } from '../../nostr/event.ts';
import { Kind } from '../../nostr/kinds.ts';
import { expiryOf } from '../../nostr/lifecycle.ts';
import { tokensOf } from '../../search/document.ts';
import type { EventRecord } from '../store.ts';
import type { Connection } from './connection.ts';
import { noteRemoval } from './eraser.ts';
import { displacedKeysOf, homeKeyOf, shortOf } from './keys.ts';
import { BODY, type Body, pack, unpack } from './packing.ts';
import { Scorer } from './scorer.ts';
import { tagDocumentOf } from './tokens.ts';

export interface Row {
  key: bigint;
  event: NostrEvent;
}

/** Selects what `rowsOf` reads, from `events e`. */
export const ROW = `e.key, ${BODY}`;
export const HAS_ID = 'e.ref = ? AND substr(e.json, 8, 64) = ?';

export function rowsOf(db: Connection, sql: string, ...parameters: unknown[]): Row[] {
  return db
    .allWithKeys<[bigint, Body]>(sql, ...parameters)
    .map(([key, body]) => ({ key, event: JSON.parse(unpack(body)) as NostrEvent }));
}

const INSERT = 'INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?)';
const byKey = (a: { key: bigint }, b: { key: bigint }): number => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0);

export class Rows {
  /** What the removals took, in the unit of `Writer.effort`. */
  removalEffort = 0;
  private readonly db: Connection;
  private readonly scorer: Scorer;
  private readonly unindexed = new Set<bigint>();
  private readonly removedTexts: { key: bigint }[] = [];
  private tagChanges: { key: bigint; tokens: string; isRemoval: boolean }[] = [];
  private hasRemoved = false;
  private eventsChange = 0;
  private unindexedChange = 0;

  constructor(db: Connection) {
    this.db = db;
    this.scorer = new Scorer(db);
  }

  find(id: string): Row | undefined {
    return rowsOf(this.db, `SELECT ${ROW} FROM events e WHERE ${HAS_ID}`, shortOf(id), id)[0];
  }

  add({ event, json }: EventRecord): void {
    const columns = [shortOf(event.id), shortOf(event.pubkey), event.kind, expiryOf(event) ?? null, ...pack(json)];
    let key = homeKeyOf(event.created_at, event.id);
    while (this.db.run(INSERT, key, ...columns) === 0) key = this.freeDisplacedKey(event.created_at);
    const tokens = tagDocumentOf(event);
    if (tokens) this.tagChanges.push({ key, tokens, isRemoval: false });
    // A follow list is costly to read back, and as a rule has nothing for the text index.
    if (event.kind === Kind.Follows && tokensOf(event).length === 0) this.scorer.learn(event);
    else this.unindexed.add(key);
    this.eventsChange++;
  }

  remove({ key, event }: Row): void {
    this.db.run('DELETE FROM events WHERE key = ?', key);
    this.hasRemoved = true;
    this.eventsChange--;
    this.removalEffort += 5 + event.tags.length / 3 + event.content.length / 2000;
    const tokens = tagDocumentOf(event);
    if (tokens) this.tagChanges.push({ key, tokens, isRemoval: true });
    if (this.unindexed.delete(key)) return;
    this.db.run('DELETE FROM scores WHERE key = ?', key);
    if (this.db.run('DELETE FROM unindexed WHERE key = ?', key) > 0) {
      this.unindexedChange--;
    } else {
      this.removedTexts.push({ key });
      // A reindex counts engagements from nothing, and has not counted an outdated event's yet.
      if (this.db.run('DELETE FROM outdated WHERE key = ?', key) === 0) this.scorer.forget(event);
    }
  }

  /** FTS5 starts a new segment whenever a key is lower than the last, so changes wait here and go in key order. */
  flushTags(): void {
    for (const { key, tokens, isRemoval } of this.tagChanges.sort(byKey)) {
      if (isRemoval) this.db.run("INSERT INTO tags (tags, rowid, tokens) VALUES ('delete', ?, ?)", key, tokens);
      else this.db.run('INSERT INTO tags (rowid, tokens) VALUES (?, ?)', key, tokens);
    }
    this.tagChanges = [];
  }

  /** Must be the transaction's last step. */
  finish(): void {
    if (this.unindexed.size > 0) {
      this.db.run('INSERT OR IGNORE INTO unindexed SELECT value FROM json_each(?)', `[${[...this.unindexed].join()}]`);
    }
    const unindexedChange = this.unindexedChange + this.unindexed.size;
    if (this.eventsChange !== 0 || unindexedChange !== 0) {
      this.db.run(
        'UPDATE summary SET events = events + ?, unindexed = unindexed + ?',
        this.eventsChange,
        unindexedChange,
      );
    }
    if (this.hasRemoved) noteRemoval(this.db);
    this.scorer.finish();
    for (const { key } of this.removedTexts.sort(byKey)) this.db.run('DELETE FROM words WHERE rowid = ?', key);
    this.flushTags();
  }

  private freeDisplacedKey(second: number): bigint {
    const { low, high } = displacedKeysOf(second);
    const sql = 'SELECT key FROM events WHERE key BETWEEN ? AND ? ORDER BY key DESC LIMIT 1';
    const [last = low - 1n] = this.db.allWithKeys<bigint>(sql, low, high);
    if (last === high) throw new Error(`no key is left for the second ${second}`);
    return last + 1n;
  }
}
