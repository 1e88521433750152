// The newest version that each address has had. It stays when the event goes, so that no older version comes back.
import { type NostrEvent, newestFirst } from '../../nostr/event.ts';
import { addressDigest } from '../digest.ts';
import type { Connection } from './connection.ts';

/** As JSON, since a `d` tag may hold a lone surrogate, which UTF-8 cannot. */
export function addressKeyOf(address: string): string {
  return JSON.stringify(address);
}

/** Starts the key of a mark from a cluster, which names its address only by a digest. An address's key starts with a quote. */
export const SLOT_PREFIX = 'slot:';

type Version = Pick<NostrEvent, 'id' | 'created_at'>;

function versionAt(db: Connection, key: string): Version | undefined {
  const row = db.value<[number, string]>('SELECT created_at, id FROM versions WHERE address = ?', key);
  return row && { created_at: row[0], id: row[1] };
}

export function newestVersionOf(db: Connection, address: string): Version | undefined {
  return versionAt(db, addressKeyOf(address));
}

export function hasSlotMarks(db: Connection): boolean {
  return db.value('SELECT 1 FROM versions WHERE address > ?', SLOT_PREFIX) !== undefined;
}

export function isOutdatedBySlot(db: Connection, address: string, version: Version): boolean {
  return newestFirst(version, versionAt(db, SLOT_PREFIX + addressDigest(address)) ?? version) > 0;
}

export function raiseSlotMark(db: Connection, slot: string, version: Version): void {
  if (newestFirst(version, versionAt(db, SLOT_PREFIX + slot) ?? version) > 0) return;
  db.run('INSERT OR REPLACE INTO versions VALUES (?, ?, ?)', SLOT_PREFIX + slot, version.created_at, version.id);
}
