import { describe, expect, it } from 'vitest';
import { idOfJson } from '../../../../lib/nostr/event.ts';
import { now, randomHex } from '../../../support/events.ts';
import { hasCluster, wipeRedis } from '../../../support/relay.ts';
import { countOf, deletionOf, find, idsIn, reading, record, settle, useIndices } from './support.ts';

const refreshesBy = (...stores) =>
  stores.flatMap(({ proxy }) => proxy.requests).filter((path) => /_refresh/.test(path));
const profile = (pubkey, created_at, more = {}) => record({ kind: 0, pubkey, created_at, ...more });

describe.skipIf(!hasCluster)('OpenSearch store: races', () => {
  const cluster = useIndices({ OPENSEARCH_SHARDS: '2' });

  it('reads its writes on another instance without a refresh, in one request each way', async () => {
    const [writer, reader] = await cluster.ready(2, { CACHE_SIZE_MB: '0' });
    const pubkey = randomHex();
    await writer.write([record({ pubkey, created_at: 1 })]);
    writer.proxy.requests = [];
    const note = record({ pubkey });
    await writer.write([note]);
    expect(await find(reader, { authors: [pubkey], since: 2 })).toEqual(idsIn([note]));
    const calls = [...writer.proxy.requests, ...reader.proxy.requests].map((path) => /_\w+/.exec(path)[0]);
    // A slow request makes the store check the node's health.
    expect(calls.filter((name) => name !== '_cluster')).toEqual(['_bulk', '_search']);
  });

  it('keeps limit, count and scan exact with the tail merged, also once the index has the same events', async () => {
    const [writer, reader] = await cluster.ready(2);
    const pubkey = randomHex();
    const notes = Array.from({ length: 20 }, (_, age) => record({ pubkey, created_at: 1000 - age }));
    await writer.write([...notes.filter((_, place) => place % 2 === 0), profile(pubkey, 5, { tags: [['t', 'old']] })]);
    await settle(writer);
    await writer.write([...notes.filter((_, place) => place % 2 === 1), profile(pubkey, 6)]);
    await writer.write(notes.slice(0, 6).map((note) => deletionOf(note)));
    const filter = { authors: [pubkey], kinds: [1] };
    for (const _ of ['before the refresh', 'after it']) {
      expect(await find(reader, { ...filter, limit: 5 })).toEqual(idsIn(notes.slice(6, 11)));
      expect((await reader.query([{ ...filter, limit: 13 }], reading())).more).toBe(true);
      expect((await reader.query([{ ...filter, limit: 14 }], reading())).more).toBe(false);
      expect(await countOf(reader, filter, { authors: [pubkey], kinds: [0, 1] })).toBe(15);
      expect(await countOf(reader, { authors: [pubkey], '#t': ['old'] })).toBe(0);
      const scanned = [];
      for await (const page of reader.scan(filter, reading({ order: 'oldest' }))) scanned.push(...page.map(idOfJson));
      expect(scanned).toEqual(idsIn(notes.slice(6)).reverse());
      await fetch(`${writer.proxy.url}${cluster.events}/_refresh`, { headers: { 'content-type': 'application/json' } });
    }
  });

  it('shows a duplicate whose first writer has not journaled it yet', async () => {
    const [first, second, reader] = await cluster.ready(3);
    const note = record();
    const gate = first.proxy.hold('_bulk', 'after');
    const slow = first.write([note]);
    await gate.reached;
    expect(await second.write([note])).toEqual(['duplicate']);
    expect(await find(reader, { ids: idsIn([note]) })).toEqual(idsIn([note]));
    gate.release();
    expect(await slow).toEqual(['stored']);
    expect(refreshesBy(first, second, reader)).toEqual([]);
  });

  it('mends the write of a writer that died between bulk and journal when it is written again', async () => {
    const [doomed, heir, reader] = await cluster.ready(3);
    const pubkey = randomHex();
    const [note, old, current] = [record({ pubkey }), profile(pubkey, 1), profile(pubkey, 2)];
    await heir.write([note, old]);
    const batch = [deletionOf(note), current];
    doomed.proxy.loseNextBulkReply();
    await expect(doomed.write(batch)).rejects.toThrow();
    expect(await heir.write(batch)).toEqual(['duplicate', 'duplicate']);
    expect(await find(reader, { authors: [pubkey] })).toEqual(idsIn(batch));
  });

  it.each([0, 1, 3])('keeps a deleted note away when its writer journals it %i checkpoints late', async (count) => {
    const [slow, other, reader] = await cluster.ready(3);
    const note = record();
    const gate = slow.proxy.hold('_bulk', 'after');
    const writing = slow.write([note]);
    await gate.reached;
    await other.write([deletionOf(note)]);
    for (let round = 0; round < count; round++) {
      await settle(other);
      await other.write([record()]);
    }
    gate.release();
    await writing;
    // The reader has not looked since before the deletion, so it has only the journal to go by.
    expect(await find(reader, { ids: idsIn([note]) })).toEqual([]);
  });

  const recipient = randomHex();
  const wrap = () => record({ kind: 1059, created_at: 5, tags: [['p', recipient]] });
  const rivals = {
    'a note and its deletion': [() => record(), deletionOf],
    'a profile and its deletion by id': [() => profile(randomHex(), 5), deletionOf],
    'an article and its deletion by address': [
      () => record({ kind: 30023, created_at: 5, tags: [['d', 'x']] }),
      ({ event: { pubkey } }) => record({ kind: 5, pubkey, tags: [['a', `30023:${pubkey}:x`]] }),
    ],
    "a gift wrap and its recipient's deletion": [wrap, (target) => deletionOf(target, recipient)],
    'a note and a request to vanish': [() => record(), ({ event }) => record({ kind: 62, pubkey: event.pubkey })],
  };
  describe.each(Object.entries(rivals))('%s', (_, [makeTarget, makeRequest]) => {
    it.each(['before', 'after'])('leave nothing when the request passes just %s the bulk', async (when) => {
      const [slow, other] = await cluster.ready(2);
      const target = makeTarget();
      const gate = slow.proxy.hold('_bulk', when);
      const writing = slow.write([target]);
      await gate.reached;
      expect(await other.write([makeRequest(target)])).toEqual(['stored']);
      gate.release();
      await writing;
      expect(await find(other, { ids: idsIn([target]) })).toEqual([]);
      await settle(other);
      expect(await find(other, { ids: idsIn([target]) })).toEqual([]);
      expect(await slow.write([target])).toEqual(['deleted']);
    });

    it('leave nothing when the target is never journaled or written again', async () => {
      const [doomed, other] = await cluster.ready(2);
      const target = makeTarget();
      doomed.proxy.loseNextBulkReply();
      await expect(doomed.write([target])).rejects.toThrow();
      await other.write([makeRequest(target)]);
      await settle(other);
      expect(await find(other, { ids: idsIn([target]) })).toEqual([]);
    });
  });

  it('lets the lowest id win among versions that differ only in their last digit, stored once', async () => {
    const stores = await cluster.ready(3);
    const pubkey = randomHex();
    const prefix = randomHex().slice(1);
    const versions = [...'7f3a1c'].map((digit) => profile(pubkey, 9, { id: prefix + digit }));
    const outcomes = await Promise.all(
      stores.map((store) => Promise.all(versions.map(async (version) => (await store.write([version]))[0]))),
    );
    expect(outcomes.map((each) => each[4]).sort()).toEqual(['duplicate', 'duplicate', 'stored']);
    expect(await find(stores[0], { authors: [pubkey] })).toEqual([`${prefix}1`]);
  });

  it('keeps older versions out after the newest was removed or swept', async () => {
    const [store] = await cluster.ready(1);
    const [removed, expiring] = [profile(randomHex(), 9), profile(randomHex(), 9, { tags: [['expiration', '10']] })];
    await store.write([removed, expiring]);
    await store.remove(idsIn([removed]));
    await settle(store);
    expect(await find(store, { ids: idsIn([removed, expiring]) }, { now: 0 })).toEqual([]);
    const older = [removed, expiring].map(({ event }) => profile(event.pubkey, 8));
    expect(await store.write([...older, removed])).toEqual(['superseded', 'superseded', 'stored']);
  });

  const losses = {
    wiped: () => wipeRedis(cluster.env),
    trimmed: () => cluster.redis.xtrim(cluster.key('entries'), 'MAXLEN', 0),
    'without its head': () => cluster.redis.del(cluster.key('head')),
  };
  it.each(Object.keys(losses))('falls back to a refresh when the journal is %s', async (loss) => {
    const [writer, reader] = await cluster.ready(2);
    const pubkey = randomHex();
    const [gone, kept, late] = [1, 2, 3].map((created_at) => record({ pubkey, created_at }));
    await writer.write([gone]);
    expect(await find(reader, { authors: [pubkey] })).toEqual(idsIn([gone]));
    await writer.write([kept, deletionOf(gone)]);
    const gate = writer.proxy.hold('_bulk', 'before');
    const writing = writer.write([late]);
    await gate.reached;
    await losses[loss]();
    expect(await find(reader, { authors: [pubkey], kinds: [1] })).toEqual(idsIn([kept]));
    gate.release();
    expect(await writing).toEqual(['stored']);
    expect(await find(reader, { authors: [pubkey], kinds: [1] })).toEqual(idsIn([late, kept]));
  });

  it('does not trust a journal that went back to a snapshot while its connection was down', async () => {
    const [writer, reader] = await cluster.ready(2);
    const snapshot = await cluster.redis.dumpBuffer(cluster.key('head'));
    const note = record();
    await writer.write([note]);
    await cluster.redis.del(cluster.key('entries'));
    await cluster.redis.restore(cluster.key('head'), 0, snapshot, 'REPLACE');
    const own = new RegExp(`^id=(\\d+) .* name=${cluster.env.REDIS_PREFIX}:store\\S* `, 'gm');
    for (const [, id] of (await cluster.redis.client('LIST')).matchAll(own))
      await cluster.redis.client('KILL', 'ID', id);
    await expect.poll(() => reader.status(), { timeout: 15_000 }).toBeDefined();
    expect(await find(reader, { ids: idsIn([note]) })).toEqual(idsIn([note]));
  });

  it('shows a reader that has just started what is not searchable yet', async () => {
    const [writer] = await cluster.ready(1);
    const note = record();
    await writer.write([note]);
    expect(await find(await cluster.open(), { ids: idsIn([note]) })).toEqual(idsIn([note]));
  });

  it('keeps in the tail what was written while a refresh was answering, and after a refresh that failed', async () => {
    const [writer, keeper, reader] = await cluster.ready(3);
    const [first, second] = [record({ created_at: 2 }), record({ created_at: 1 })];
    await writer.write([first]);
    keeper.proxy.next('_refresh', () => ({ status: 200, json: { _shards: { total: 2, successful: 1, failed: 1 } } }));
    await expect(keeper.upkeep(now())).rejects.toThrow(/shard/);
    expect(await find(reader, { ids: idsIn([first]) })).toHaveLength(1);
    const gate = keeper.proxy.hold('_refresh', 'after');
    const keeping = keeper.upkeep(now());
    await gate.reached;
    await writer.write([second]);
    gate.release();
    await keeping;
    expect(await find(reader, { ids: idsIn([first, second]) })).toEqual(idsIn([first, second]));
  });

  it('bounds the journal when nobody runs upkeep', async () => {
    const [writer, reader] = await cluster.ready(2);
    const pubkey = randomHex();
    const content = 'x'.repeat(500_000);
    for (let round = 0; round < 3; round++) {
      await writer.write(Array.from({ length: 24 }, () => record({ pubkey, kind: 4, content })));
    }
    await writer.write([record({ pubkey })]);
    expect(refreshesBy(writer)).toHaveLength(1);
    const [weight, settled] = await cluster.redis.hmget(cluster.key('head'), 'weight', 'settled');
    expect(weight - settled).toBeLessThan(8_000_000);
    expect(await countOf(reader, { authors: [pubkey] })).toBe(73);
  });
});
