// The tables. docs/sqlite.md gives the reasons.
import { Kind } from '../../nostr/kinds.ts';
import { SEARCH_FORMAT } from '../../search/document.ts';
import { UsageError } from '../../usage-error.ts';
import type { Connection } from './connection.ts';

export const FORMAT = 1;
/** "Rook" */
const APPLICATION_ID = 0x526f6f6b;

const SCORE_TABLES = `
  CREATE TABLE engagements (
    target INTEGER, target_check INTEGER, engager BLOB, vote INTEGER, made_at INTEGER,
    wallet BLOB, request INTEGER, sats INTEGER, events INTEGER,
    PRIMARY KEY (target, target_check, engager, vote, made_at, wallet, request, sats)
  ) WITHOUT ROWID;
  CREATE TABLE zap_senders (sender INTEGER, ref INTEGER, PRIMARY KEY (sender, ref)) WITHOUT ROWID;
  CREATE TABLE scores (
    key INTEGER PRIMARY KEY, engagers INTEGER, hot INTEGER, rising INTEGER, controversy REAL, zapped REAL
  );
  CREATE INDEX by_engagers ON scores (engagers);
  CREATE INDEX by_hot ON scores (hot);
  CREATE INDEX by_rising ON scores (rising);
  CREATE INDEX by_controversy ON scores (controversy) WHERE controversy IS NOT NULL;
  CREATE INDEX by_zapped ON scores (zapped) WHERE zapped IS NOT NULL;
  CREATE TABLE IF NOT EXISTS banned (engager BLOB PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS trusted (engager BLOB PRIMARY KEY) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS recounts (key INTEGER PRIMARY KEY);
  CREATE TABLE IF NOT EXISTS followers (pubkey BLOB PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS by_followers ON followers (count);
  CREATE TABLE IF NOT EXISTS outdated (key INTEGER PRIMARY KEY);
`;

const TABLES = `
  CREATE TABLE events (
    key INTEGER PRIMARY KEY,
    ref INTEGER NOT NULL,
    author INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    expires INTEGER,
    json TEXT NOT NULL,
    packed BLOB
  );
  CREATE INDEX by_ref ON events (ref);
  CREATE INDEX by_kind ON events (kind);
  CREATE INDEX by_author ON events (author, kind);
  CREATE INDEX by_expiry ON events (expires) WHERE expires IS NOT NULL;
  CREATE VIRTUAL TABLE tags USING fts5 (tokens, content='', detail=none, columnsize=0, tokenize="ascii tokenchars '_'");

  CREATE TABLE versions (address TEXT PRIMARY KEY, created_at INTEGER NOT NULL, id TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE deleted_ids (id TEXT, pubkey TEXT, PRIMARY KEY (id, pubkey)) WITHOUT ROWID;
  CREATE TABLE deleted_addresses (address TEXT PRIMARY KEY, until INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE vanished (pubkey TEXT PRIMARY KEY, until INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE purges (pubkey TEXT PRIMARY KEY, until INTEGER NOT NULL) WITHOUT ROWID;

  CREATE TABLE unindexed (key INTEGER PRIMARY KEY);
  CREATE VIRTUAL TABLE words USING fts5 (tokens, content='', contentless_delete=1, tokenize="ascii tokenchars '_'");
  INSERT INTO words (words, rank) VALUES ('hashsize', ${16 * 1024 * 1024});
  INSERT INTO words (words, rank) VALUES ('automerge', 12), ('crisismerge', 32);
  CREATE TABLE vocabulary (word TEXT PRIMARY KEY) WITHOUT ROWID;
  ${SCORE_TABLES}
  CREATE TABLE state (collection TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (collection, key)) WITHOUT ROWID;
  CREATE TABLE summary (events INTEGER NOT NULL, unindexed INTEGER NOT NULL, search_format INTEGER NOT NULL);
  INSERT INTO summary VALUES (0, 0, ${SEARCH_FORMAT});

  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT};
`;

/**
 * The times are those of the oldest removal that waits for a pass of erasure, and of the oldest that the running pass
 * covers. `generation` rises when erasure changes what a connection may have cached. An earlier release can still open
 * a file that has this table, so the format stays.
 */
const erasureTable = (waitingSince: string): string => `
  CREATE TABLE erasure (waiting_since INTEGER, erasing_since INTEGER, pass INTEGER NOT NULL, generation INTEGER NOT NULL);
  INSERT INTO erasure VALUES (${waitingSince}, NULL, 0, 0);
`;

/** Words and scores stay in use until `upkeep` replaces them, but for the words of requests to vanish. */
const REINDEX = `
  DELETE FROM words WHERE rowid IN (SELECT key FROM events WHERE kind = ${Kind.Vanish});
  CREATE TEMP TABLE former_scores AS SELECT key, engagers, controversy FROM scores;
  DROP TABLE engagements;
  DROP TABLE IF EXISTS zap_senders;
  DROP TABLE scores;
  ${SCORE_TABLES}
  INSERT INTO scores SELECT key, engagers, engagers, engagers, controversy, NULL FROM former_scores;
  DROP TABLE former_scores;
  INSERT OR IGNORE INTO outdated SELECT key FROM events INDEXED BY by_kind WHERE key NOT IN unindexed ORDER BY key;
  UPDATE summary SET search_format = ${SEARCH_FORMAT};
`;

/** The SQL that brings the file up to date, if it needs any. Throws for a file that this version must not touch. */
export function pendingMigration(db: Connection): string | undefined {
  if (db.value('SELECT count(*) FROM sqlite_schema') === 0) return TABLES + erasureTable('NULL');
  if (db.value('PRAGMA application_id') !== APPLICATION_ID) {
    throw new UsageError(`${db.path} is not a Rookery database. Move it away, or choose another DATA_DIR.`);
  }
  const refuseNewer = (what: string, found: number, known: number): void => {
    if (found <= known) return;
    throw new UsageError(
      `${db.path} has ${what} ${found}, from a newer Rookery; this one reads up to ${known}. Upgrade Rookery.`,
    );
  };
  refuseNewer('format', db.value('PRAGMA user_version') as number, FORMAT);
  const searchFormat = db.value('SELECT search_format FROM summary') as number;
  refuseNewer('search format', searchFormat, SEARCH_FORMAT);
  const changes: string[] = [];
  if (!db.value("SELECT 1 FROM sqlite_schema WHERE name = 'erasure'")) changes.push(erasureTable('unixepoch()'));
  if (searchFormat < SEARCH_FORMAT) changes.push(REINDEX);
  return changes.join('') || undefined;
}
