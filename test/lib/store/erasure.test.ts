// Looks for removed events' text in the stores' own files.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Random } from '../../../bench/workload/random.ts';
import { ErasureSchedule } from '../../../lib/store/erasure-schedule.ts';
import { idsOf, now, randomHex } from '../../support/events.ts';
import { eventually, isAvailable } from '../../support/relay.ts';
import { call } from './opensearch/support.ts';
import { event, log, StorePair } from './support.ts';

const DAY = 86_400;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Sorted indexes store only what a word does not share with the one before, so it is the ends that are looked for. */
function wordMaker(seed) {
  const random = new Random(seed);
  return () => `zq${times(18, () => String.fromCharCode(97 + random.below(26))).join('')}`;
}

function wordsFoundIn(folder, words) {
  const ends = new Map(words.map((word) => [word.slice(-12), word]));
  const found = new Set();
  for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
    if (!entry.isFile() || entry.name === 'reserve') continue;
    for (const [letters] of readFileSync(join(entry.parentPath, entry.name), 'latin1').matchAll(/[a-z]{12,}/g)) {
      for (let start = 0; start + 12 <= letters.length; start++) found.add(ends.get(letters.slice(start, start + 12)));
    }
  }
  return words.filter((word) => found.has(word));
}

async function open(target, env) {
  const store = await StorePair.open(target, env);
  onTestFinished(() => store.destroy());
  return store;
}

/** One event for each way of being removed, each with its own words in its text and its tags. */
function doomedEvents(word) {
  const words = [];
  const secret = () => words[words.push(word()) - 1];
  const note = (fields) =>
    event({ content: `the ${secret()} heron`, ...fields, tags: [['t', secret()], ...(fields?.tags ?? [])] });
  const [vanished, deleted, removed] = [note(), note({ content: `${secret()} `.repeat(900) }), note()];
  const expired = note({ tags: [['expiration', String(now() + 1000)]] });
  const replaced = event({ kind: 0, created_at: 1, content: JSON.stringify({ name: secret(), about: secret() }) });
  const events = [vanished, deleted, removed, expired, replaced];
  return {
    events,
    words: words.filter((each) => JSON.stringify(events).includes(each)),
    async removeFrom(store) {
      await store.write(
        event({ kind: 62, pubkey: vanished.pubkey, created_at: now() + 10 }),
        event({ kind: 5, pubkey: deleted.pubkey, tags: [['e', deleted.id]] }),
        event({ kind: 0, pubkey: replaced.pubkey, created_at: 2, content: '{}' }),
      );
      await store.writer.remove([removed.id]);
      await store.settle(now() + 1001);
    },
  };
}

test('a pass is due sooner in a small store, and always leaves half of the time for itself', () => {
  const erasureDelay = (limit, bytes) => new ErasureSchedule(limit, log).delayFor(bytes);
  expect([0, 1e6, 1e9, 1e12].map((bytes) => erasureDelay(DAY, bytes))).toEqual([60, 70, 10_060, DAY / 2]);
  expect([erasureDelay(10, 0), erasureDelay(0, 0)]).toEqual([5, Number.POSITIVE_INFINITY]);
});

describe('erasure in SQLite', () => {
  function inspect(store, sql) {
    const db = new Database(join(store.env.DATA_DIR, 'rookery.db'));
    onTestFinished(() => db.close());
    return db.prepare(sql).pluck().all();
  }

  test.each([
    ['upkeep', (store) => store.settle(now() + DAY / 2)],
    ['a clean stop', (store) => store.close().then(() => store.connect())],
    ['the command', (store) => store.reader.erase({ vacuum: true })],
  ])('%s erases every kind of removal, time after time', async (name, erase) => {
    const [store, word] = [await open('embedded', name === 'the command' && { ERASE_WITHIN: '0' }), wordMaker(1)];
    const kept = event({ content: `a heron ${word()}`, tags: [['t', 'kept']] });
    await store.write(kept);
    for (let round = 0; round < 3; round++) {
      const { events, words, removeFrom } = doomedEvents(word);
      await store.write(...events);
      await store.settle();
      expect(wordsFoundIn(store.env.DATA_DIR, words)).toEqual(words);
      await removeFrom(store);
      await erase(store);
      expect(wordsFoundIn(store.env.DATA_DIR, words)).toEqual([]);
      for (const filter of [{ search: 'heron' }, { search: 'herron' }, { '#t': ['kept'] }]) {
        expect(await store.find(filter)).toEqual([kept]);
      }
    }
  });

  test('leaves nothing of thousands of scattered events, and harms no other, while writes go on', async () => {
    const [store, word, random] = [await open('embedded'), wordMaker(2), new Random(2)];
    const note = () =>
      event({
        created_at: random.between(1, 1e6),
        content: `${word()} `.repeat(random.between(1, 30)),
        tags: [['t', word()]],
      });
    const wordsIn = (events) => events.flatMap(({ content, tags }) => [content.slice(0, 20), tags[0][1]]);
    let kept = [];
    for (const size of [300, 6000, 300]) {
      for (let written = 0; written < size; written += 300) {
        kept.push(...times(300, note));
        await store.write(...kept.slice(-300));
        await store.settle();
      }
      const gone = new Set(kept.filter(() => random.chance(0.3)));
      kept = kept.filter((each) => !gone.has(each));
      await store.writer.remove(idsOf([...gone]));
      while (await store.writer.upkeep(now() + DAY / 2)) await store.write(kept[kept.push(note()) - 1]);
      expect(wordsFoundIn(store.env.DATA_DIR, wordsIn([...gone]))).toEqual([]);
    }
    await store.settle();
    const inOrder = (events) => events.map((each) => JSON.stringify(each)).sort();
    expect(inOrder(await store.scan({}))).toEqual(inOrder(kept));
    const sample = kept.slice(0, 50);
    expect(await store.count({ '#t': sample.map(({ tags }) => tags[0][1]) })).toBe(50);
    for (const each of sample) expect(await store.find({ search: each.content.slice(0, 19) })).toEqual([each]);
    expect(inspect(store, 'PRAGMA integrity_check')).toEqual(['ok']);
  });

  test('a file from before erasure gets a pass without any new removal', async () => {
    const [store, note] = [await open('embedded', { ERASE_WITHIN: '0' }), event({ content: 'cormorant' })];
    await store.write(note);
    await store.settle();
    await store.writer.remove([note.id]);
    await store.close();
    new Database(join(store.env.DATA_DIR, 'rookery.db')).exec('DROP TABLE erasure').close();
    store.config = { ...store.config, ERASE_WITHIN: DAY };
    await store.connect();
    expect(inspect(store, 'SELECT word FROM vocabulary')).toEqual(['cormorant']);
    await store.settle(now() + DAY / 2);
    expect(inspect(store, 'SELECT word FROM vocabulary')).toEqual([]);
  });

  test('syncs fully, which macOS does only when asked', async () => {
    const { writer } = await open('embedded');
    expect(['synchronous', 'fullfsync'].map((name) => writer.db.value(`PRAGMA ${name}`))).toEqual([2, 1]);
  });

  test('a word that was erased can be mistyped again once it is back', async () => {
    const store = await open('embedded');
    const [first, second] = times(2, () => event({ content: 'cormorant' }));
    await store.write(first);
    await store.settle();
    await store.reader.remove([first.id]);
    await store.reader.erase();
    expect(inspect(store, 'SELECT word FROM vocabulary')).toEqual([]);
    await store.write(second);
    await store.settle();
    expect(await store.find({ search: 'cormorent' })).toEqual([second]);
  });

  test('no pass runs before its time or without a removal, and one waits for a reader that holds old pages', async () => {
    const store = await open('embedded');
    const { events, words, removeFrom } = doomedEvents(wordMaker(3));
    await store.write(...events.slice(0, 3));
    await store.settle(now() + DAY);
    await store.writer.remove([events[2].id]);
    await store.settle(now() + 30);
    expect(inspect(store, 'SELECT pass FROM erasure')).toEqual([0]);

    const reader = new Database(join(store.env.DATA_DIR, 'rookery.db')).exec('BEGIN');
    reader.prepare('SELECT * FROM summary').get();
    await removeFrom(store);
    expect(inspect(store, 'SELECT erasing_since FROM erasure')).toEqual([expect.any(Number)]);
    const warn = vi.spyOn(log, 'warn');
    await eventually(async () => {
      await store.settle(now() + 2 * DAY);
      expect(warn).toHaveBeenCalledWith(expect.anything(), 'erasure is taking longer than ERASE_WITHIN');
    });
    reader.close();
    await eventually(async () => {
      await store.settle(now() + DAY / 2);
      expect(inspect(store, 'SELECT coalesce(waiting_since, erasing_since) FROM erasure')).toEqual([null]);
    });
    expect(wordsFoundIn(store.env.DATA_DIR, words)).toEqual([]);
  });
});

describe.skipIf(!isAvailable('cluster'))('erasure in OpenSearch', () => {
  test('upkeep and the command erase every kind of removal, from segments that have few', async (context) => {
    const { nodes } = await call('GET', '/_nodes/stats/fs');
    const paths = Object.values(nodes).flatMap(({ fs }) => fs.data.map(({ path }) => path));
    context.skip(paths.length !== 1 || !existsSync(paths[0]), "OpenSearch's files are out of reach");
    const name = `rookery-test-${randomHex(6)}`;
    // Only the server that the tests start knows this setting. On another, each pass waits for up to a minute.
    const settings = { 'soft_deletes.retention_lease.sync_interval': '200ms' };
    await call('PUT', `/_index_template/${name}`, { index_patterns: [`${name}-*`], template: { settings } });
    onTestFinished(() => call('DELETE', `/_index_template/${name}`));
    const [store, word] = [await open('cluster', { OPENSEARCH_INDEX: name, ERASE_WITHIN: '2' }), wordMaker(4)];
    const [{ uuid }] = await call('GET', `/_cat/indices/${name}-events?format=json`);
    const folder = join(paths[0], 'indices', uuid);

    const inBackground = (words) =>
      eventually(async () => {
        await store.writer.upkeep(now());
        expect(wordsFoundIn(folder, words)).toEqual([]);
      }, 100_000);
    for (const erase of [inBackground, () => store.reader.erase()]) {
      const { events, words, removeFrom } = doomedEvents(word);
      const kept = times(300, () => event({ content: 'a heron' }));
      await store.write(...events, ...kept);
      await store.settle();
      await call('POST', `/${name}-events/_flush`);
      expect(wordsFoundIn(folder, words)).toEqual(words);
      await removeFrom(store);
      await erase(words);
      expect(wordsFoundIn(folder, words)).toEqual([]);
      expect(await store.count({ ids: idsOf(kept) })).toBe(300);
    }
  }, 240_000);
});
