import { Kind } from '../../nostr/kinds.ts';
import type { Mark, Tombstone, VersionMark } from '../store.ts';
import type { Connection } from './connection.ts';
import { shortOf } from './keys.ts';
import { HAS_ID } from './rows.ts';
import { SLOT_PREFIX } from './versions.ts';

const PAGE = 1000;

/** Pages through a table of two columns that are unique together. */
async function* pagesOf<Second>(
  db: Connection,
  table: string,
  columns: string,
  tombstoneOf: (first: string, second: Second) => Tombstone,
): AsyncGenerator<Tombstone[]> {
  const sql = `SELECT ${columns} FROM ${table} WHERE (${columns}) > (?, ?) ORDER BY ${columns} LIMIT ${PAGE}`;
  for (let after: unknown[] | undefined = ['', '']; after; ) {
    const rows: [string, Second][] = await db.read(() => db.all(sql, after));
    if (rows.length > 0) yield rows.map((row) => tombstoneOf(...row));
    after = rows[PAGE - 1];
  }
}

const VERSIONS = `SELECT address, created_at, id FROM versions WHERE address > ? ORDER BY address LIMIT ${PAGE}`;
const IS_LASTING = `SELECT 1 FROM events e WHERE ${HAS_ID} AND expires IS NULL AND kind != ${Kind.Vanish}`;

/** Leaves out the marks that a copy of the event makes by itself. */
async function* versionMarksOf(db: Connection): AsyncGenerator<VersionMark[]> {
  for (let after: string | undefined = ''; after !== undefined; ) {
    const rows: [string, number, string][] = await db.read(() => db.all(VERSIONS, after));
    const hidden = await db.read(() => rows.filter(([, , id]) => !db.value(IS_LASTING, shortOf(id), id)));
    if (hidden.length > 0) {
      yield hidden.map(([key, created_at, id]) => ({
        type: 'version',
        ...(key.startsWith(SLOT_PREFIX)
          ? { slot: key.slice(SLOT_PREFIX.length) }
          : { address: JSON.parse(key) as string }),
        newest: { id, created_at },
      }));
    }
    after = rows[PAGE - 1]?.[0];
  }
}

export async function* tombstonesOf(db: Connection): AsyncGenerator<Mark[]> {
  yield* pagesOf<string>(db, 'deleted_ids', 'id, pubkey', (id, pubkey) => ({ type: 'id', id, pubkey }));
  yield* pagesOf<number>(db, 'deleted_addresses', 'address, until', (address, until) => ({
    type: 'address',
    address: JSON.parse(address) as string,
    until,
  }));
  yield* pagesOf<number>(db, 'vanished', 'pubkey, until', (pubkey, until) => ({ type: 'vanish', pubkey, until }));
  yield* versionMarksOf(db);
}
