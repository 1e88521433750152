// What only the SQLite store has: its file, its locks, and the plans that it takes for large sets.
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { compareRanked, scoreOf } from '../../../lib/search/scores.ts';
import { Connection } from '../../../lib/store/sqlite/connection.ts';
import { openSqliteStore } from '../../../lib/store/sqlite/index.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { idsOf, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { event, log, StorePair } from './support.ts';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const reaction = (target, content = '+') => event({ kind: 7, content, tags: [['e', target.id]] });

function openFile(path) {
  const db = new Database(path);
  onTestFinished(() => db.close());
  return db;
}

describe('the SQLite store', () => {
  let store = null;
  let path = '';
  beforeEach(async () => {
    store = await StorePair.open('embedded');
    path = join(store.config.DATA_DIR, 'rookery.db');
  });
  afterEach(() => {
    vi.restoreAllMocks();
    return store.destroy();
  });

  test.each([
    ['PRAGMA user_version = 99', /has format 99, from a newer Rookery/],
    ['UPDATE summary SET search_format = 99', /has search format 99, from a newer Rookery/],
    ['PRAGMA application_id = 7', /is not a Rookery database/],
  ])('refuses its file after %s', async (change, message) => {
    openFile(path).exec(change);
    const opening = openSqliteStore(store.config, log);
    await expect(opening).rejects.toThrow(message);
    await expect(opening).rejects.toBeInstanceOf(UsageError);
  });

  test('says why it cannot open a folder or a file, and leaves the file alone', async () => {
    const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-store-'));
    onTestFinished(() => rmSync(DATA_DIR, { recursive: true }));
    const file = join(DATA_DIR, 'rookery.db');
    writeFileSync(file, 'some notes '.repeat(100));
    await expect(openSqliteStore({ DATA_DIR }, log)).rejects.toThrow(
      /Cannot open .*rookery.db: file is not a database/,
    );
    await expect(openSqliteStore({ DATA_DIR: join(file, 'data') }, log)).rejects.toThrow(/ENOTDIR.*Check DATA_DIR/);
    expect(readFileSync(file, 'utf8')).toBe('some notes '.repeat(100));
  });

  test('builds search and scores again where they have an older format, and serves the old ones meanwhile', async () => {
    const [liked, plain, removed] = [1, 2, 3].map((created_at) => event({ content: 'heron', created_at }));
    const withdrawn = reaction(plain);
    await store.write(liked, plain, removed, reaction(liked), withdrawn);
    await store.settle();
    await store.close();
    openFile(path).exec('UPDATE summary SET search_format = 0; UPDATE scores SET engagers = 9 WHERE key >> 30 = 2');
    await store.connect();
    await store.writer.remove([removed.id, withdrawn.id]);
    expect(await store.find({ search: 'herron sort:top' })).toEqual([plain, liked]);
    const fresh = event({ content: 'heron' });
    await store.write(fresh);
    await store.writer.upkeep(now(), true);
    expect(await store.find({ search: 'heron' })).toEqual([fresh, plain, liked]);
    await store.settle();
    expect(await store.find({ search: 'herron sort:top' })).toEqual([liked, fresh, plain]);
    expect(openFile(path).prepare('SELECT count(*) FROM words').pluck().get()).toBe(3);
  });

  test('takes the text of requests to vanish out of an older file, and nothing else', async () => {
    const [request, note] = [62, 1].map((kind) => event({ kind, content: 'heron' }));
    await store.write(request, note);
    await store.settle();
    await store.close();
    openFile(path).exec(`INSERT INTO words (rowid, tokens) SELECT key, 'heron 1_62' FROM events WHERE kind = 62`);
    openFile(path).exec('UPDATE summary SET search_format = 1');
    await store.connect();
    expect(await store.find({ search: 'heron' })).toEqual([note]);
  });

  test('a stream of writes is indexed without waiting for upkeep', async () => {
    await store.write(...times(3000, () => event({ content: 'heron' })));
    await eventually(async () => expect(await store.count({ search: 'heron' })).toBe(3000));
  });

  test('a write goes ahead between the steps of a deletion, which is stored only after its effect', async () => {
    const pubkey = randomHex();
    const notes = times(4, () => event({ pubkey, tags: times(4000, (index) => ['t', String(index)]) }));
    await store.write(...notes);
    const deletion = event({ pubkey, kind: 5, tags: notes.map(({ id }) => ['e', id]) });
    const deleting = store.write(deletion);
    await nextTurn();
    expect(await store.write(event())).toEqual(['stored']);
    expect(await store.find({ kinds: [5] })).toEqual([]);
    expect(await deleting).toEqual(['stored']);
    expect(await store.find({ authors: [pubkey] })).toEqual([deletion]);
  });

  test('long texts are indexed after short ones, and not if they are removed meanwhile', async () => {
    const [removed, kept] = [1, 2].map((created_at) => event({ created_at, content: `heron ${'x '.repeat(50_000)}` }));
    const short = event({ content: 'heron' });
    await store.write(removed, kept, short, reaction(kept));
    const indexing = store.settle();
    await nextTurn();
    expect(await store.find({ search: 'heron' })).toEqual([short]);
    await store.writer.remove([removed.id]);
    await indexing;
    expect(await store.find({ search: 'herron sort:top' })).toEqual([kept, short]);
    const counts = "SELECT unindexed, (SELECT count(*) FROM words('heron')) FROM summary";
    expect(openFile(path).prepare(counts).raw().get()).toEqual([0, 2]);
  });

  test('a write waits for the lock, in order, while its instance goes on reading', async () => {
    const other = openFile(path).exec('BEGIN IMMEDIATE');
    const { state } = store.reader;
    const writes = Promise.all([1, 2, 3].map((value) => state.put('c', [{ key: 'k', value }])));
    await sleep(20);
    expect(await state.get('c', 'k')).toBeUndefined();
    other.exec('COMMIT');
    await writes;
    expect(await state.get('c', 'k')).toBe(3);
  });

  test('a failed batch leaves nothing behind, and can be written again', async () => {
    const [old, newer, last] = [event({ kind: 0, created_at: 1 }), event({ kind: 0 }), event({ kind: 9 })];
    newer.pubkey = old.pubkey;
    await store.write(old);
    const db = openFile(path);
    db.exec("CREATE TRIGGER fail BEFORE INSERT ON events WHEN new.kind = 9 BEGIN SELECT raise(ABORT, 'no room'); END");
    await expect(store.write(newer, last)).rejects.toThrow('no room');
    expect(await store.find({})).toEqual([old]);
    db.exec('DROP TRIGGER fail');
    expect(await store.write(newer, last)).toEqual(['stored', 'stored']);
  });

  test('the deadline stops a statement part of the way through', async () => {
    await store.write(
      ...times(4000, (created_at) => event({ id: `00000000${randomHex(28)}`, created_at, tags: [['t', 'x']] })),
    );
    for (const read of [
      (options) => store.count({ kinds: [1] }, options),
      (options) => store.scan({ '#t': ['x'], kinds: [1, 2] }, options),
      (options) => store.count({ '#t': ['x'] }, options),
      (options) => store.query({ '#t': ['x'], kinds: [1, 2] }, options),
    ]) {
      // Time passes only as it is looked at, and outside a statement that happens fewer than ten times.
      let clock = 0;
      vi.spyOn(Math, 'random').mockReturnValue(0.37);
      vi.spyOn(performance, 'now').mockImplementation(() => clock++);
      await expect(read({ deadline: Math.floor(performance.timeOrigin) + 15 })).rejects.toThrow(
        /^error: the query took too long/,
      );
      expect(clock).toBe(17);
    }
  });

  test('removing every event leaves every index empty', async () => {
    const pubkey = randomHex();
    const notes = times(40, (index) => event({ pubkey, content: `note ${index}`, tags: [['t', 'x']] }));
    const lists = times(3, (index) =>
      event({ pubkey, kind: 3, created_at: index, tags: times(50, () => ['p', randomHex()]) }),
    );
    const events = [...notes, ...notes.map((note) => reaction(note)), ...lists];
    await store.write(...events.slice(0, 70), lists[0]);
    await store.settle();
    await store.write(...events);
    expect((await store.reader.status()).events).toBe(81);
    await store.writer.remove(idsOf(events));
    const db = openFile(path);
    db.exec('CREATE VIRTUAL TABLE temp.tag_tokens USING fts5vocab(main, tags, instance)');
    db.exec('CREATE VIRTUAL TABLE temp.word_tokens USING fts5vocab(main, words, instance)');
    for (const table of ['events', 'unindexed', 'engagements', 'zap_senders', 'scores', 'tag_tokens', 'word_tokens']) {
      expect(db.prepare(`SELECT * FROM ${table}`).all(), table).toEqual([]);
    }
    expect(db.prepare('SELECT events, unindexed FROM summary').raw().get()).toEqual([0, 0]);
    expect(db.pragma('integrity_check', { simple: true })).toBe('ok');
  });

  test('gives back the space of its log once writes have stopped', async () => {
    await store.write(...times(20, () => event({ kind: 4, content: 'x'.repeat(100_000) })));
    await store.settle();
    expect(statSync(`${path}-wal`).size).toBeGreaterThan(2_000_000);
    vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_000);
    await store.settle();
    expect(statSync(`${path}-wal`).size).toBe(0);
  });

  test('a write waits for a reader to leave a log that has grown too long', async () => {
    const reader = openFile(path).exec('BEGIN');
    reader.prepare('SELECT * FROM summary').get();
    await store.write(...times(20, () => event({ kind: 4, content: 'x'.repeat(100_000) })));
    const db = new Connection(path);
    onTestFinished(() => db.close());
    vi.spyOn(performance, 'now').mockReturnValue(performance.now());
    db.boundLog(1_000_000);
    const written = db.write(() => db.run("INSERT INTO state VALUES ('c', 'k', '1')"));
    await sleep(20);
    reader.exec('COMMIT');
    await written;
    expect(db.logBytes).toBeLessThan(100_000);
  });

  test('ranks a large set exactly, also where the best of all events are outside it', async () => {
    const time = now();
    const make = (count, kind) => times(count, (index) => event({ kind, created_at: time - (index % 5000) * 30 }));
    const [chats, others] = [make(10_500, 9), make(1600, 11)];
    const tallies = new Map();
    const reactionsTo = (target, up, down) => {
      tallies.set(target, { engagers: up + down, hot: up + down, rising: up + down, up, down });
      return [...times(up, () => reaction(target)), ...times(down, () => reaction(target, '-'))];
    };
    const reactions = [
      ...others.flatMap((other) => reactionsTo(other, 1, 1)),
      ...times(40, (index) => reactionsTo(chats[index * 257], 1 + (index % 4), index % 3)).flat(),
      ...times(600, (index) => reactionsTo(chats[1 + index + Math.floor(index / 256)], 1, 0)).flat(),
    ];
    for (const events of [chats, others, reactions]) await store.write(...events);
    await store.settle();
    for (const sort of ['top', 'hot', 'rising', 'controversial']) {
      const ranked = chats
        .map((chat) => ({
          ...chat,
          score: scoreOf(
            sort,
            tallies.get(chat) ?? { engagers: 0, hot: 0, rising: 0, up: 0, down: 0 },
            chat.created_at,
            time,
          ),
        }))
        .filter(({ score }) => score !== undefined)
        .sort(compareRanked);
      for (const limit of [3, 700]) {
        const found = await store.find({ kinds: [9], search: `sort:${sort}`, limit }, { now: time });
        expect(idsOf(found), sort).toEqual(idsOf(ranked.slice(0, limit)));
      }
    }
  });
});
