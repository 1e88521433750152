// Applies lib/nostr/lifecycle's rules within one transaction.
import { type NostrEvent, newestFirst } from '../../nostr/event.ts';
import { Kind } from '../../nostr/kinds.ts';
import { addressOf, deletersOf, deletionTargetsOf, ownersOf, vanishAddressOf } from '../../nostr/lifecycle.ts';
import type { EventRecord, Mark, Tombstone, VersionMark, WriteOutcome } from '../store.ts';
import type { Connection } from './connection.ts';
import { keysBetween, shortOf } from './keys.ts';
import { HAS_ID, ROW, Rows, rowsOf } from './rows.ts';
import { kindToken, tagToken } from './tokens.ts';
import { addressKeyOf, hasSlotMarks, isOutdatedBySlot, newestVersionOf, raiseSlotMark } from './versions.ts';

/** How many events one transaction sweeps or purges. Readers hide the rest until `upkeep` gets to them. */
const SWEEP_STEP = 500;
/** An event that takes more effort than this to remove counts as several. */
const EFFORT_PER_SWEEP = 10;
/** They are read this many at a time, since each may be large. */
const SWEEP_PAGE = 10;

const AUTHORED = `SELECT ${ROW} FROM events e INDEXED BY by_author
  WHERE author = ? AND kind != ${Kind.Vanish} AND key <= ? AND substr(json, 84, 64) = ? LIMIT ${SWEEP_PAGE}`;
const ADDRESSED = `SELECT ${ROW} FROM tags t CROSS JOIN events e ON e.key = t.rowid
  WHERE tags MATCH ? AND t.rowid <= ? LIMIT ${SWEEP_PAGE}`;
const OLDER_REQUESTS = `SELECT ${ROW} FROM events e INDEXED BY by_author
  WHERE author = ? AND kind = ${Kind.Vanish} AND key <= ? AND substr(json, 84, 64) = ?
  AND (key < ? OR substr(json, 8, 64) > ?) LIMIT ${SWEEP_PAGE}`;
const EXPIRED = `SELECT ${ROW} FROM events e INDEXED BY by_expiry WHERE expires <= ? LIMIT ${SWEEP_PAGE}`;

/** One statement, since calling SQLite costs more than these look-ups do. */
const STANDING = `SELECT CASE
  WHEN EXISTS (SELECT 1 FROM deleted_ids WHERE id = ? AND pubkey = ?) THEN 'deleted'
  WHEN EXISTS (SELECT 1 FROM vanished WHERE pubkey = ? AND until >= ?) THEN 'deleted'
  WHEN EXISTS (SELECT 1 FROM events e WHERE ${HAS_ID}) THEN 'duplicate' END`;

export function deletionsOf(event: NostrEvent): Tombstone[] {
  if (event.kind !== Kind.Deletion) return [];
  const { pubkey, created_at: until } = event;
  const { ids, addresses } = deletionTargetsOf(event);
  return [
    ...ids.map((id): Tombstone => ({ type: 'id', id, pubkey })),
    ...addresses.map((address): Tombstone => ({ type: 'address', address, until })),
  ];
}

export class Writer {
  private readonly db: Connection;
  private readonly rows: Rows;
  private sweepsLeft = SWEEP_STEP;
  private tombstones = 0;
  private hasSlotMarks?: boolean;

  private constructor(db: Connection) {
    this.db = db;
    this.rows = new Rows(db);
  }

  static transaction<T>(db: Connection, work: (writer: Writer) => T): Promise<T> {
    return db.write(() => {
      const writer = new Writer(db);
      const result = work(writer);
      writer.rows.finish();
      return result;
    });
  }

  /** The work so far, in units of about what one tombstone takes. */
  get effort(): number {
    return this.tombstones + this.rows.removalEffort;
  }

  /** A deletion request's `deletionsOf` must be buried first. */
  write(record: EventRecord): WriteOutcome {
    const { event } = record;
    const { pubkey, created_at: until } = event;
    if (record.vanish) this.bury({ type: 'vanish', pubkey, until });
    const address = addressOf(event);
    // A deleted version still replaces older ones, as it would have if it had come before its deletion.
    const isNewest = event.kind === Kind.Vanish ? this.claimRequest(record) : !address || this.claim(address, event);
    const standing = this.standingOf(event, address);
    if (standing === 'deleted') return standing;
    if (!isNewest) return 'superseded';
    if (standing) return standing;
    this.rows.add(record);
    return 'stored';
  }

  remove(id: string): boolean {
    const row = this.rows.find(id);
    if (row) this.rows.remove(row);
    return row !== undefined;
  }

  restore(mark: Mark): void {
    if (mark.type !== 'version') this.bury(mark);
    else if ('address' in mark) this.claim(mark.address, mark.newest);
    else {
      raiseSlotMark(this.db, mark.slot, mark.newest);
      this.hasSlotMarks = true;
    }
  }

  bury(tombstone: Tombstone): void {
    this.tombstones++;
    if (tombstone.type === 'id') {
      const { id, pubkey } = tombstone;
      if (this.db.run('INSERT OR IGNORE INTO deleted_ids VALUES (?, ?)', id, pubkey) === 0) return;
      const row = this.rows.find(id);
      if (row && deletersOf(row.event).includes(pubkey)) this.rows.remove(row);
    } else if (tombstone.type === 'address') {
      const { address, until } = tombstone;
      if (!this.raise('deleted_addresses', addressKeyOf(address), until)) return;
      const newest = newestVersionOf(this.db, address);
      if (newest && newest.created_at <= until) this.remove(newest.id);
    } else {
      const { pubkey, until } = tombstone;
      if (this.raise('vanished', pubkey, until) && !this.purge(pubkey, until)) this.raise('purges', pubkey, until);
    }
  }

  /** One step of removing what has expired or vanished. Returns whether more may be waiting. */
  sweep(now: number): boolean {
    for (const [pubkey, until] of this.db.all<[string, number]>(`SELECT * FROM purges LIMIT ${SWEEP_STEP}`)) {
      if (!this.purge(pubkey, until) || !this.removeOlderRequests(pubkey)) break;
      this.db.run('DELETE FROM purges WHERE pubkey = ?', pubkey);
    }
    return !this.removeAll(EXPIRED, now) || this.db.value('SELECT 1 FROM purges') !== undefined;
  }

  /** Makes the event its address's newest version, unless a newer one has been seen. */
  private claim(address: string, event: VersionMark['newest']): boolean {
    if (this.isOutdatedBySlot(address, event)) return false;
    const newest = newestVersionOf(this.db, address);
    const order = newest ? newestFirst(event, newest) : -1;
    if (order >= 0) return order === 0;
    if (newest) this.remove(newest.id);
    this.db.run('INSERT OR REPLACE INTO versions VALUES (?, ?, ?)', addressKeyOf(address), event.created_at, event.id);
    return true;
  }

  /** Only a store that was restored from a cluster's backup pays for the digest. */
  private isOutdatedBySlot(address: string, version: VersionMark['newest']): boolean {
    this.hasSlotMarks ??= hasSlotMarks(this.db);
    return this.hasSlotMarks && isOutdatedBySlot(this.db, address, version);
  }

  /** Whether a kind 62 is kept. A request to vanish from this relay replaces the key's older ones. */
  private claimRequest({ event, vanish }: EventRecord): boolean {
    const { pubkey, created_at } = event;
    if (this.isOutdatedBySlot(vanishAddressOf(pubkey), event)) return false;
    if (!vanish) return newestFirst(event, newestVersionOf(this.db, vanishAddressOf(pubkey)) ?? event) <= 0;
    if (!this.claim(vanishAddressOf(pubkey), event)) return false;
    if (!this.removeOlderRequests(pubkey)) this.raise('purges', pubkey, created_at);
    return true;
  }

  private removeOlderRequests(pubkey: string): boolean {
    const newest = newestVersionOf(this.db, vanishAddressOf(pubkey));
    if (!newest) return true;
    const { low, high } = keysBetween({ since: newest.created_at, until: newest.created_at });
    return this.removeAll(OLDER_REQUESTS, shortOf(pubkey), high, pubkey, low, newest.id);
  }

  private standingOf(event: NostrEvent, address: string | undefined): 'deleted' | 'duplicate' | undefined {
    const { id, created_at } = event;
    const addressDeleted = 'SELECT 1 FROM deleted_addresses WHERE address = ? AND until >= ?';
    if (address !== undefined && this.db.value(addressDeleted, addressKeyOf(address), created_at)) return 'deleted';
    const owners = ownersOf(event);
    const isDeletable = deletersOf(event).length > 0;
    let standing: 'deleted' | 'duplicate' | undefined;
    for (const owner of owners.length > 0 ? owners : [null]) {
      standing =
        this.db.value(STANDING, id, isDeletable ? owner : null, owner, created_at, shortOf(id), id) ?? undefined;
      if (standing === 'deleted') break;
    }
    return standing;
  }

  /** Moves a tombstone's time forward. Returns whether it moved. */
  private raise(table: 'deleted_addresses' | 'vanished' | 'purges', subject: string, until: number): boolean {
    const sql = `INSERT INTO ${table} VALUES (?, ?) ON CONFLICT DO UPDATE SET until = excluded.until WHERE excluded.until > until`;
    return this.db.run(sql, subject, until) > 0;
  }

  /** Removes what a vanished key owns. Returns whether all of it went. */
  private purge(pubkey: string, until: number): boolean {
    const { high } = keysBetween({ until });
    if (!this.removeAll(AUTHORED, shortOf(pubkey), high, pubkey)) return false;
    this.rows.flushTags();
    return this.removeAll(ADDRESSED, `"${tagToken('p', pubkey)}" AND "${kindToken(Kind.GiftWrap)}"`, high);
  }

  private removeAll(sql: string, ...parameters: unknown[]): boolean {
    while (this.sweepsLeft > 0) {
      const rows = rowsOf(this.db, sql, ...parameters);
      for (const row of rows) {
        if (this.sweepsLeft <= 0) return false;
        const before = this.effort;
        this.rows.remove(row);
        this.sweepsLeft -= Math.max(1, (this.effort - before) / EFFORT_PER_SWEEP);
      }
      if (rows.length < SWEEP_PAGE) return true;
    }
    return false;
  }
}
