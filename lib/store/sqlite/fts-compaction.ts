// FTS5 only marks a deleted row. Its tokens stay until every segment has been merged into one.
import type { Connection } from './connection.ts';

type Table = 'tags' | 'words';

const PAGES_PER_STEP = 400;
/** A row of no event, whose coming and going adds a segment. FTS5 would not rewrite an only segment. */
const ADD_SEGMENT: Record<Table, string> = {
  tags: `INSERT INTO tags (rowid, tokens) VALUES (-1, '_'); INSERT INTO tags (tags, rowid, tokens) VALUES ('delete', -1, '_')`,
  words: `INSERT INTO words (rowid, tokens) VALUES (-1, '_'); DELETE FROM words WHERE rowid = -1`,
};

/**
 * In `tags` the marks hold the tokens too, and FTS5 keeps them when all segments were on one level. That can happen
 * only to a small index. Merging again drops them, unless the index is no larger than the added segment.
 */
const TAG_PAGES = { mergedTwice: 4096, rebuilt: 16 };
const REBUILD_TAGS = `
  CREATE VIRTUAL TABLE temp.tag_instances USING fts5vocab (main, tags, instance);
  CREATE TABLE temp.tag_rows AS SELECT doc, group_concat(term, ' ') AS tokens FROM tag_instances GROUP BY doc;
  INSERT INTO tags (tags) VALUES ('delete-all');
  INSERT INTO tags (rowid, tokens) SELECT doc, tokens FROM tag_rows ORDER BY doc;
  DROP TABLE tag_rows;
  DROP TABLE tag_instances;
`;

async function* merge(db: Connection, table: Table): AsyncGenerator<void> {
  const changes = (): number => db.value('SELECT total_changes()') as number;
  /** A negative number of pages starts a merge of all segments. Returns whether it used up the pages. */
  const mergePages = (pages: number): boolean => {
    const before = changes();
    db.native.exec(`INSERT INTO ${table} (${table}, rank) VALUES ('merge', ${pages})`);
    return changes() - before >= Math.abs(pages);
  };
  let hasMore = await db.writeUnsynced(() => {
    // With the default of 4, a few new segments on a lower level would hold this merge up.
    db.native.exec(`INSERT INTO ${table} (${table}, rank) VALUES ('usermerge', 2); ${ADD_SEGMENT[table]}`);
    return mergePages(-PAGES_PER_STEP);
  });
  while (hasMore) {
    yield;
    hasMore = await db.writeUnsynced(() => mergePages(PAGES_PER_STEP));
  }
}

/** Rewrites both indexes without the rows that were deleted before the call. Yields between short transactions. */
export async function* compactIndexes(db: Connection): AsyncGenerator<void> {
  const hasTagPages = (most: number): boolean =>
    db.value('SELECT 1 FROM tags_data LIMIT 1 OFFSET ?', most) === undefined;
  yield* merge(db, 'words');
  yield* merge(db, 'tags');
  if (await db.read(() => hasTagPages(TAG_PAGES.mergedTwice))) yield* merge(db, 'tags');
  await db.writeUnsynced(() => hasTagPages(TAG_PAGES.rebuilt) && db.native.exec(REBUILD_TAGS));
}
