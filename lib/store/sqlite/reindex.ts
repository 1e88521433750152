// After a change of the search format, an event keeps its old words and scores until the indexer gets to it.
import type { Connection } from './connection.ts';

/** Writes wait for a batch, so it is well under one step of the indexer. */
const BATCH = { events: 500, bytes: 500_000 };

/** Newest first, since most searches end among the newest events. */
const NEXT_OUTDATED = `SELECT o.key, octet_length(e.json) + ifnull(length(e.packed), 0)
  FROM outdated o CROSS JOIN events e ON e.key = o.key ORDER BY o.key DESC LIMIT ${BATCH.events}`;

/** The percentage of deleted rows at which FTS5 merges segments, or 0 for never. Setting it flushes the deletions so far. */
const setDeleteMerge = (percent: number): string =>
  `INSERT INTO words (words, rank) VALUES ('deletemerge', ${percent})`;
const DEFAULT_DELETE_MERGE = 10;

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
  // FTS5 would merge a page for each deleted row, and so rewrite its largest segments every few batches.
  db.run(setDeleteMerge(0));
  db.run(`DELETE FROM words WHERE rowid IN (${batch})`, lowest);
  db.run(setDeleteMerge(DEFAULT_DELETE_MERGE));
  db.run(`DELETE FROM scores WHERE key IN (${batch})`, lowest);
  db.run('UPDATE summary SET unindexed = unindexed + ?', db.run(`INSERT INTO unindexed ${batch}`, lowest));
  db.run('DELETE FROM outdated WHERE key >= ?', lowest);
}
