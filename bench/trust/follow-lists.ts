// A generated follow graph, and the quick way into a store.
import { hash } from 'node:crypto';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import type { Config } from '../../lib/config/config.ts';
import { createLogger } from '../../lib/log.ts';
import { serializeEvent } from '../../lib/nostr/event.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { openStore } from '../../lib/store/open.ts';
import type { EventRecord } from '../../lib/store/store.ts';

export interface GraphSize {
  keys: number;
  followsPerKey: number;
}

const FIRST_SECOND = 1_700_000_000;
const LISTS_PER_WRITE = { sqlite: 50_000, opensearch: 2000 };
/** FTS5 writes a segment whenever it holds this much. Merging the small ones is most of what a follow list costs. */
const TAG_BUFFER_BYTES = { filling: 1 << 30, normal: 1 << 20 };

export const keyOf = (number: number): string => hash('sha256', `key ${number}`);

/** Each key follows the next, so that all are reached. Its other follows favour the low numbers. */
function followsOf(author: number, { keys, followsPerKey }: GraphSize): number[] {
  const follows = new Set([(author + 1) % keys]);
  for (let state = author + 1; follows.size < followsPerKey; ) {
    state = (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 0x9e3779b9) >>> 0;
    const key = Math.floor(keys * (state / 2 ** 32) ** 3);
    if (key !== author) follows.add(key);
  }
  return [...follows];
}

/** Unsigned, which a store does not notice. */
function listOf(author: number, size: GraphSize, tags: readonly string[][]): EventRecord {
  const event = {
    id: hash('sha256', `list ${author}`),
    pubkey: keyOf(author),
    created_at: FIRST_SECOND + author,
    kind: Kind.Follows,
    tags: followsOf(author, size).map((key) => tags[key] as string[]),
    content: '',
    sig: '0'.repeat(128),
  };
  return { event, json: serializeEvent(event) };
}

function setTagBuffer({ DATA_DIR }: Config, bytes: number): void {
  const db = new Database(join(DATA_DIR, 'rookery.db'));
  db.exec(`INSERT INTO tags (tags, rank) VALUES ('hashsize', ${bytes})`);
  db.close();
}

/** Writes the lists through `Store.write`, with all their indexes. Goes on from where an earlier run stopped. */
export async function storeLists(config: Config, size: GraphSize, onProgress: (lists: number) => void): Promise<void> {
  const store = await openStore(config, createLogger('warn', 'bench'));
  try {
    let stored = (await store.state.get<number>('bench', 'lists')) ?? 0;
    if (stored === size.keys) return;
    const isSqlite = config.mode === 'embedded';
    if (isSqlite) setTagBuffer(config, TAG_BUFFER_BYTES.filling);
    const tags = Array.from({ length: size.keys }, (_, key) => ['p', keyOf(key)]);
    while (stored < size.keys) {
      const length = Math.min(LISTS_PER_WRITE[isSqlite ? 'sqlite' : 'opensearch'], size.keys - stored);
      await store.write(Array.from({ length }, (_, place) => listOf(stored + place, size, tags)));
      stored += length;
      if (isSqlite && stored === size.keys) setTagBuffer(config, TAG_BUFFER_BYTES.normal);
      await store.state.put('bench', [{ key: 'lists', value: stored }]);
      onProgress(stored);
    }
  } finally {
    await store.close();
  }
}
