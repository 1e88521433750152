import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Random } from '../../../../bench/workload/random.ts';
import { SEE_ALL } from '../../../../lib/nostr/visibility.ts';
import { now, randomHex } from '../../../support/events.ts';
import { isAvailable } from '../../../support/relay.ts';
import { hexOf } from '../support.ts';
import { deletionOf, find, idsIn, reading, record, settle, useIndices } from './support.ts';

const searchesOf = ({ proxy }) => proxy.requests.filter((path) => /_m?search/.test(path));

describe.skipIf(!isAvailable('cluster'))('the cache, against a store without one', () => {
  const cluster = useIndices();

  test('gives the same answers while events are added, replaced, deleted and refreshed', async () => {
    const random = new Random(Number(process.env.TEST_SEED ?? 1));
    const sizes = [0.01, 0.06, 0.3, 64];
    const [plain, ...cached] = await Promise.all(
      [0, ...sizes].map((size) => cluster.open({ CACHE_SIZE_MB: `${size}` })),
    );
    const keys = Array.from({ length: 8 }, (_, index) => hexOf(`key ${index}`));
    const start = now() - 1000;
    const written = [];
    const some = (most, draw) => random.distinct(random.between(1, most), draw);
    const key = () => random.pick(keys);
    const id = () => random.pick(written)?.event.id ?? hexOf('none');
    const recentId = () => random.pick(written.slice(-15))?.event.id ?? hexOf('none');
    const topic = () => random.pick(['a', 'b', 'c', 'd']);
    let count = 0;

    const draft = (time) => {
      if (written.length > 20 && random.chance(0.08)) return deletionOf(random.pick(written));
      const kind = random.pick([0, 1, 1, 1, 1, 3, 4, 7, 7, 30023]);
      const tags = [
        ['d', topic()],
        ['t', topic()],
        ['topic', topic()],
        ['p', key()],
        ['p', key()],
        ['e', id()],
        // A reply can arrive before its parent.
        ['e', random.chance(0.3) ? hexOf(`event ${count + random.below(10)}`) : recentId()],
      ];
      if (random.chance(0.05)) tags.push(['expiration', `${now() + 5000}`]);
      const kept = tags.filter(() => random.chance(0.6));
      // More of one tag than the window indexes.
      if (random.chance(0.02)) kept.push(...Array(501).fill([random.pick(['e', 'p']), 'x']));
      return record({
        id: hexOf(`event ${count++}`),
        pubkey: key(),
        kind,
        created_at: random.chance(0.15) ? start + random.below(time - start + 1) : time - random.below(3),
        tags: kept,
        content: 'é'.repeat(random.chance(0.03) ? 3000 : 5),
      });
    };
    const shapes = [
      () => ({ ids: [id(), hexOf(`event ${count + random.below(10)}`)] }),
      () => ({ ids: [id()], kinds: [1, 0] }),
      () => ({ authors: some(4, key), kinds: random.pick([[0], [0, 3]]) }),
      () => ({ authors: [key()], kinds: [30023], '#d': [topic()] }),
      () => ({ authors: some(5, key), kinds: [1, 4] }),
      () => ({ '#p': some(2, key), ...(random.chance(0.5) && { kinds: random.pick([[1, 4, 7], [3]]) }) }),
      () => ({ '#e': [...new Set([id(), id(), id()])] }),
      () => ({ '#e': [...new Set([recentId(), recentId()])], ...(random.chance(0.5) && { kinds: [1, 7] }) }),
      () => ({ '#t': [topic()], '#p': [key()], kinds: [1] }),
      () => ({ '&p': [...new Set([key(), key()])], ...(random.chance(0.5) && { kinds: [1, 4, 7] }) }),
      () => ({ '&p': [key()], '#p': some(2, key), kinds: [1, 7] }),
      () => ({ '&e': [recentId()], '&t': [topic()] }),
      () => ({ '#topic': [topic()] }),
      () => ({ kinds: [random.pick([0, 1, 3, 30023])] }),
      () => ({}),
    ];
    const filter = (time) => ({
      ...random.pick(shapes)(),
      ...(random.chance(0.2) && { since: time - random.below(60) }),
      ...(random.chance(0.2) && { until: time - random.below(60) }),
      limit: random.pick([0, 1, 3, 10, 500]),
    });
    const options = () =>
      reading({
        now: now() + (random.chance(0.3) ? 6000 : 0),
        visibility: random.chance(0.5)
          ? SEE_ALL
          : { privateKinds: [4], readers: [key()], bannedAuthors: new Set([key()]), bannedIds: new Set([id()]) },
      });

    for (let step = 1; step <= Number(process.env.TEST_RUNS ?? 40); step++) {
      const time = start + 5 * step;
      const batch = Array.from({ length: random.between(1, 20) }, () => draft(time));
      // These reads fill the caches while the write is under way. Either state is a right answer for them.
      const racing = Array.from({ length: 3 }, () => [[filter(time)], options()]);
      await Promise.all([plain.write(batch), ...cached.flatMap((store) => racing.map((read) => store.query(...read)))]);
      written.push(...batch);
      if (random.chance(0.2)) await plain.remove([id()]);
      if (random.chance(0.2)) await plain.upkeep(now());
      if (step % 25 === 0) await cluster.redis.del(cluster.key('head'), cluster.key('entries'));

      const reads = [
        ...racing,
        ...Array.from({ length: 10 }, () => [
          Array.from({ length: random.between(1, 2) }, () => filter(time)),
          options(),
        ]),
      ];
      const [expected, ...answers] = await Promise.all(
        [plain, ...cached].map((store) => Promise.all(reads.map((read) => store.query(...read)))),
      );
      // Eviction follows the answers.
      await nextTurn();
      for (const [place, own] of answers.entries()) {
        for (const [index, answer] of own.entries()) {
          expect(answer, `${sizes[place]} MB, step ${step}: ${JSON.stringify(reads[index][0])}`).toEqual(
            expected[index],
          );
        }
        expect(cached[place].cacheStatistics().bytes).toBeLessThanOrEqual(sizes[place] * 2 ** 20);
      }
    }
    for (const store of cached) expect(store.cacheStatistics().hits).toBeGreaterThan(10);
    expect(plain.cacheStatistics()).toBeUndefined();
  });
});

describe.skipIf(!isAvailable('cluster'))('the cache', () => {
  const cluster = useIndices({ CACHE_SIZE_MB: '0.05' });
  const old = (fields) => record({ created_at: 1000, ...fields });

  /** The window ends above `old` events, so those are answered by views. */
  async function warm() {
    const [writer, reader] = await cluster.ready(2);
    const time = now();
    await writer.write(Array.from({ length: 60 }, (_, age) => record({ created_at: time - age })));
    await settle(writer);
    await expect
      .poll(async () => {
        reader.proxy.requests = [];
        await find(reader, { limit: 3 });
        return searchesOf(reader);
      })
      .toEqual([]);
    return { writer, reader };
  }

  test('answers for the newest events without a search, new ones included', async () => {
    const { writer, reader } = await warm();
    const note = record({ created_at: now() + 5, tags: [['t', 'fresh']] });
    await writer.write([note]);
    for (const filter of [
      { ids: [note.event.id] },
      { authors: [note.event.pubkey], since: now() },
      { kinds: [1], '#t': ['fresh'], since: now() },
    ]) {
      expect(await find(reader, filter)).toEqual([note.event.id]);
    }
    expect(searchesOf(reader)).toEqual([]);
  });

  test('proves in one search that recent threads are whole, and notices a reply dated before the window', async () => {
    const { writer, reader } = await warm();
    const notes = Array.from({ length: 4 }, () => record({ created_at: now() + 5 }));
    const [first, second, third, fourth] = notes.map(({ event }) => event.id);
    const reply = record({ created_at: now() + 6, tags: [['e', second]] });
    const [early, late] = [third, fourth].map((id) => old({ tags: [['e', id]] }));
    await writer.write([early]);
    await settle(writer);
    await writer.write([...notes, reply]);

    expect(await find(reader, { '#e': [first] })).toEqual([]);
    expect(await find(reader, { '#e': [second, fourth] })).toEqual(idsIn([reply]));
    expect(searchesOf(reader)).toHaveLength(1);
    expect(await find(reader, { '#e': [second, third] })).toEqual(idsIn([reply, early]));
    await writer.write([late]);
    expect(await find(reader, { '#e': [fourth] })).toEqual(idsIn([late]));
  });

  test('remembers old profiles and absent ones, and follows their changes', async () => {
    const { writer, reader } = await warm();
    const [first, absent] = [old({ kind: 0 }), old({ kind: 0, created_at: 900 })];
    await writer.write([first]);
    await settle(writer);
    const filter = { kinds: [0], authors: [first.event.pubkey, absent.event.pubkey] };
    expect(await find(reader, filter)).toEqual(idsIn([first]));
    reader.proxy.requests = [];

    const second = old({ kind: 0, pubkey: first.event.pubkey, created_at: 1001 });
    await writer.write([second, absent]);
    // The entries are searchable, and under the journal's floor, before the reader asks for them.
    await settle(writer);
    await writer.write([record()]);
    await settle(writer);
    expect(await find(reader, filter)).toEqual(idsIn([second, absent]));
    await writer.write([deletionOf(second)]);
    expect(await find(reader, filter)).toEqual(idsIn([absent]));
    expect(searchesOf(reader)).toEqual([]);
  });

  test.each([
    ['is only in the journal', async () => {}],
    [
      'has left the journal',
      async (writer) => {
        for (let round = 0; round < 3; round++) {
          await writer.write([record()]);
          await settle(writer);
        }
      },
    ],
    ['was in a journal that got wiped', () => cluster.redis.del(cluster.key('head'), cluster.key('entries'))],
  ])('does not keep what a slow search found, when its replacement %s', async (_, meanwhile) => {
    const { writer, reader } = await warm();
    const first = old({ kind: 0 });
    const second = old({ kind: 0, pubkey: first.event.pubkey, created_at: 1001 });
    await writer.write([first]);
    await settle(writer);
    const filter = { kinds: [0], authors: [first.event.pubkey] };

    const gate = reader.proxy.hold('_search', 'after');
    const slow = find(reader, filter);
    await gate.reached;
    await writer.write([second]);
    await meanwhile(writer);
    await find(reader, { limit: 1 });
    gate.release();
    await slow;
    expect(await find(reader, filter)).toEqual(idsIn([second]));
  });

  test("charges a read for its own searches' time in OpenSearch, and a hit for none", async () => {
    const { reader } = await warm();
    const chargesFor = async (filter) => {
      const charges = [];
      await find(reader, filter, { charge: (milliseconds) => charges.push(milliseconds) });
      return charges;
    };
    const mentions = { '#p': [randomHex()], limit: 10 };
    for (const filter of [mentions, { until: 500, limit: 10 }]) {
      reader.proxy.next('_search', async (forward) => {
        const reply = await forward();
        reply.json.took = 700;
        return reply;
      });
      expect(await chargesFor(filter)).toEqual([700]);
    }
    expect(await chargesFor(mentions)).toEqual([]);
  });

  test('fails a read whose load lacks a shard, and does not remember its short answer', async () => {
    const { writer, reader } = await warm();
    const note = old();
    await writer.write([note]);
    await settle(writer);
    reader.proxy.next('_search', async (forward) => {
      const reply = await forward();
      Object.assign(reply.json, { _shards: { total: 2, successful: 1, failed: 1 }, hits: { hits: [] } });
      return reply;
    });
    await expect(find(reader, { ids: [note.event.id] })).rejects.toThrow(/shard/);
    expect(await find(reader, { ids: [note.event.id] })).toEqual([note.event.id]);
  });

  test('looks up the ids of queries that arrive together in one search, and sends the rest in one request', async () => {
    const { writer, reader } = await warm();
    const notes = Array.from({ length: 10 }, () => old({ tags: [['e', randomHex()]] }));
    await writer.write(notes);
    await settle(writer);
    const bodies = [];
    reader.proxy.next('_msearch', (forward, body) => {
      bodies.push(
        ...body
          .trim()
          .split('\n')
          .filter((line) => line.includes('"query"')),
      );
      return forward();
    });
    // The first read has a catch-up to itself.
    const filters = [
      { limit: 1 },
      ...notes.flatMap(({ event }) => [{ ids: [event.id] }, { '#e': [event.tags[0][1]], limit: 50 }]),
    ];
    const [, ...found] = await Promise.all(filters.map((filter) => find(reader, filter)));
    expect(found).toEqual(notes.flatMap(({ event }) => [[event.id], [event.id]]));
    expect([searchesOf(reader).length, bodies.length]).toEqual([1, 11]);
  });
});

describe.skipIf(!isAvailable('cluster'))('the window', () => {
  const cluster = useIndices();

  test('does not index an event of very many tags, which costs only the filters for that tag and kind a search', async () => {
    const [writer, reader] = await cluster.ready(2);
    const note = record({ created_at: 5000 });
    const tags = [note.event.id, ...Array.from({ length: 5000 }, () => randomHex())].map((id) => ['e', id]);
    const wide = record({ created_at: 5001, kind: 1111, tags });
    await writer.write([note, wide]);
    const isHit = async (filter, expected) => {
      reader.proxy.requests = [];
      expect(await find(reader, { since: 5000, ...filter })).toEqual(idsIn(expected));
      return searchesOf(reader).length === 0;
    };
    await expect.poll(() => isHit({ kinds: [1, 1111] }, [wide, note]), { timeout: 20_000 }).toBe(true);
    expect(await isHit({ kinds: [1], '#e': [note.event.id] }, [])).toBe(true);
    expect(await isHit({ kinds: [1111], '#e': [note.event.id] }, [wide])).toBe(false);
  });

  test('reaches past a second that has more events than a page', async () => {
    const [writer, reader] = await cluster.ready(2);
    const older = record({ created_at: 1000 });
    await writer.write([older, ...Array.from({ length: 1300 }, () => record({ created_at: 2000 }))]);
    await settle(writer);
    // A new epoch empties the cache, which then has to load these from the index.
    await cluster.redis.del(cluster.key('head'), cluster.key('entries'));
    await expect
      .poll(
        async () => {
          reader.proxy.requests = [];
          return [await find(reader, { until: 1500, limit: 5 }), searchesOf(reader)];
        },
        { timeout: 20_000 },
      )
      .toEqual([idsIn([older]), []]);
  });
});

describe.skipIf(!isAvailable('cluster'))('the budget', () => {
  const cluster = useIndices();

  test('drops the cache when writes far outnumber queries, until the queries have paid for it', async () => {
    const [writer, reader] = await cluster.ready(2);
    const note = record();
    const hitsIn = async (queries) => {
      const before = reader.cacheStatistics().hits;
      for (let left = queries; left > 0; left--)
        expect(await find(reader, { ids: [note.event.id] })).toEqual(idsIn([note]));
      return reader.cacheStatistics().hits - before;
    };
    await writer.write([note]);
    expect(await hitsIn(3)).toBeGreaterThan(0);
    await writer.write(Array.from({ length: 3000 }, () => record()));
    expect(await hitsIn(45)).toBe(0);
    await settle(writer);
    expect(await hitsIn(15)).toBeGreaterThan(0);
  });
});
