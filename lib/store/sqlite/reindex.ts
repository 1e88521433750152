// After a change of the search format, an event keeps its old words and scores until the indexer gets to it.
import type { Connection } from './connection.ts';

/** About as much as one step of the indexer takes. */
const BATCH = { events: 2000, bytes: 1_500_000 };

/** Newest first, since most searches end among the newest events. */
const NEXT_OUTDATED = `SELECT o.key, octet_length(e.json) + ifnull(length(e.packed), 0)
  FROM outdated o CROSS JOIN events e ON e.key = o.key ORDER BY o.key DESC LIMIT ${BATCH.events}`;

export function isReindexing(db: Connection): boolean {
  return db.value('SELECT 1 FROM outdated') !== undefined;
}

/** Puts the next outdated events among those that wait to be indexed. Index them in the same transaction. */
export function requeueOutdated(db: Connection): void {
  let lowest = 0n;
  let bytes = 0n;
  for (const [key, size] of db.allWithKeys<[bigint, bigint]>(NEXT_OUTDATED)) {
    lowest = key;
    bytes += size;
    if (bytes > BATCH.bytes) break;
  }
  const batch = 'SELECT key FROM outdated WHERE key >= ?';
  db.run(`DELETE FROM words WHERE rowid IN (${batch})`, lowest);
  db.run(`DELETE FROM scores WHERE key IN (${batch})`, lowest);
  db.run('UPDATE summary SET unindexed = unindexed + ?', db.run(`INSERT INTO unindexed ${batch}`, lowest));
  db.run('DELETE FROM outdated WHERE key >= ?', lowest);
}
