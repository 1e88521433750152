import { describe, expect, it } from 'vitest';
import { idOfJson } from '../../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../../lib/nostr/visibility.ts';
import { now, randomHex } from '../../../support/events.ts';
import { hasCluster, wipeRedis } from '../../../support/relay.ts';
import { call, countOf, find, idsIn, reading, record, settle, useIndices } from './support.ts';

const reaction = ({ event }, pubkey = randomHex()) => record({ kind: 7, pubkey, tags: [['e', event.id]] });

describe.skipIf(!hasCluster)("OpenSearch store: OpenSearch's limits", () => {
  const cluster = useIndices();

  it('takes any number of tag names, and terms and addresses of any length, with no new field', async () => {
    const store = await cluster.open();
    const mapping = await call('GET', `${cluster.events}/_mapping`);
    const long = 'é'.repeat(40_000);
    const names = Array.from({ length: 1500 }, (_, number) => [`name.${number}`, 'x']);
    const article = record({ kind: 30023, tags: [['d', long], ['t', 'a b'], ['t:a', '\ud800'], ...names] });
    await store.write([article]);
    await settle(store);
    for (const filter of [{ '#d': [long] }, { '#name.1499': ['x'] }, { '#t': ['a b'] }, { '#t:a': ['\ud800'] }]) {
      expect(await find(store, filter)).toEqual(idsIn([article]));
    }
    for (const filter of [{ '#d': [`${long}x`] }, { '#t': ['a', 'b', 'a:\ud800'] }, { '#t:a': ['\ud801', '\ufffd'] }]) {
      expect(await find(store, filter)).toEqual([]);
    }
    expect(await call('GET', `${cluster.events}/_mapping`)).toEqual(mapping);
  });

  it('deletes more large addresses at once than it would load at once', async () => {
    const store = await cluster.open();
    const [pubkey, content] = [randomHex(), 'x'.repeat(500_000)];
    const names = Array.from({ length: 84 }, (_, number) => String(number));
    const versionAt = (name) =>
      record({ kind: 30078, pubkey, created_at: name === '0' ? 9 : 5, content, tags: [['d', name]] });
    await store.write(names.map(versionAt));
    const deletion = record({
      kind: 5,
      pubkey,
      created_at: 7,
      tags: names.map((name) => ['a', `30078:${pubkey}:${name}`]),
    });
    expect(await store.write([deletion])).toEqual(['stored']);
    expect(await countOf(store, { authors: [pubkey], kinds: [30078] })).toBe(1);
    expect(await store.write([versionAt('83')])).toEqual(['deleted']);
  });

  it('fills a limit past more banned keys than a terms query takes by default', async () => {
    const store = await cluster.open();
    const notes = [3, 2, 1].map((created_at) => record({ kind: 11, created_at }));
    await store.write(notes);
    await settle(store);
    const others = Array.from({ length: 66_000 }, (_, number) => String(number));
    const visibility = { ...SEE_ALL, bannedAuthors: new Set([notes[0].event.pubkey, ...others]) };
    expect(await find(store, { kinds: [11], limit: 1 }, { visibility })).toEqual(idsIn([notes[1]]));
  });

  it('orders ids that share a long start and a second, across segments', async () => {
    const store = await cluster.open();
    const [pubkey, start] = [randomHex(), randomHex().slice(1)];
    const notes = [...'1234'].map((digit) => record({ id: start + digit, pubkey, created_at: 7, content: 'tie' }));
    for (const note of notes.toReversed()) {
      await store.write([note]);
      await settle(store);
    }
    for (const search of [undefined, 'tie', 'sort:top']) {
      expect(await find(store, { authors: [pubkey], search, limit: 1 })).toEqual(idsIn(notes.slice(0, 1)));
    }
  });

  it('finds a second author behind many events of the first', async () => {
    const store = await cluster.open();
    const pubkey = randomHex();
    const notes = Array.from({ length: 12 }, (_, age) => record({ pubkey, kind: 9, created_at: 100 - age }));
    const other = record({ kind: 9, created_at: 1 });
    await store.write([...notes, other]);
    await settle(store);
    expect(await find(store, { kinds: [9], search: 'distinct:author', limit: 2 })).toEqual(idsIn([notes[0], other]));
  });

  it('loads no more large events than maxBytes has room for', async () => {
    const [store] = await cluster.ready(1);
    const notes = Array.from({ length: 12 }, (_, age) =>
      record({ kind: 4, created_at: 100 - age, content: 'x'.repeat([10, 10_000, 100_000][age % 3]) }),
    );
    await store.write(notes);
    await settle(store);
    expect(await find(store, { kinds: [4] })).toEqual(idsIn(notes));

    let received = 0;
    const weigh = async (forward) => {
      const reply = await forward();
      received += JSON.stringify(reply.json).length;
      return reply;
    };
    for (const _ of notes) store.proxy.next('_search', weigh);
    const { events, more } = await store.query([{ kinds: [4], limit: 5000 }], reading({ maxBytes: 50_000 }));
    expect([events.map(idOfJson), more]).toEqual([idsIn(notes.slice(0, 2)), true]);
    expect(received).toBeLessThan(150_000);
  });
});

describe.skipIf(!hasCluster)('OpenSearch store: upkeep', () => {
  const cluster = useIndices({ OPENSEARCH_SHARDS: '2' });
  const top = (store, pubkey) => find(store, { authors: [pubkey], search: 'sort:top' });

  async function twoNotes(store) {
    const pubkey = randomHex();
    const [older, newer] = [1, 2].map((created_at) => record({ pubkey, created_at, content: 'word '.repeat(900) }));
    await store.write([older, newer]);
    return { pubkey, older, newer };
  }

  it('finishes the scores after a worker died between them and its cursor, and Redis was wiped', async () => {
    const [doomed, heir] = await cluster.ready(2);
    const { pubkey, older, newer } = await twoNotes(doomed);
    await doomed.write([reaction(older), reaction(older), reaction(newer)]);
    doomed.proxy.loseNextBulkReply(`${cluster.events}/_bulk`);
    await expect(doomed.upkeep(now())).rejects.toThrow();
    await doomed.write([reaction(newer), reaction(newer)]);
    await wipeRedis(cluster.env);
    await settle(heir);
    expect(await top(heir, pubkey)).toEqual(idsIn([newer, older]));
  });

  it('mends the old scores of a worker that stalled past its lease', async () => {
    const [stalled, other] = await cluster.ready(2);
    const { pubkey, older, newer } = await twoNotes(other);
    const withdrawn = reaction(older);
    await other.write([withdrawn]);
    const gate = stalled.proxy.hold(`${cluster.events}/_bulk`, 'before');
    const stalling = stalled.upkeep(now());
    await gate.reached;
    await cluster.redis.del(cluster.key('upkeep'));
    await other.remove(idsIn([withdrawn]));
    await settle(other);
    gate.release();
    await stalling;
    await settle(stalled);
    expect(await top(other, pubkey)).toEqual(idsIn([newer, older]));
  });

  it('does not bring back an event that was removed while it was being scored', async () => {
    const [scorer, other] = await cluster.ready(2);
    const { pubkey, older, newer } = await twoNotes(other);
    await other.write([reaction(older)]);
    const gate = scorer.proxy.hold(`${cluster.events}/_bulk`, 'before');
    const scoring = scorer.upkeep(now());
    await gate.reached;
    await other.remove(idsIn([older]));
    gate.release();
    await scoring;
    await settle(scorer);
    expect(await top(other, pubkey)).toEqual(idsIn([newer]));
  });

  it('counts more engagers than one aggregation may list', { timeout: 180_000 }, async () => {
    const store = await cluster.open();
    const pubkey = randomHex();
    const notes = Array.from({ length: 100 }, () => record({ pubkey }));
    const tags = notes.map(({ event }) => ['e', event.id]);
    await store.write([...notes, ...Array.from({ length: 501 }, () => record({ tags }))]);
    await settle(store);
    const query = { bool: { filter: [{ term: { pubkey } }, { term: { 'scores.engagers': 501 } }] } };
    expect((await call('POST', `${cluster.events}/_count`, { query })).count).toBe(100);
  });

  it('leaves no document behind for a removed event', async () => {
    const store = await cluster.open();
    const documents = async () => {
      await settle(store);
      await call('POST', `${cluster.events}/_refresh`);
      return (await call('GET', `${cluster.events}/_count`)).count;
    };
    const before = await documents();
    const note = record();
    await store.write([note]);
    await store.remove(idsIn([note]));
    expect(await documents()).toBe(before);
    expect(await store.write([note])).toEqual(['stored']);
    expect(await countOf(store, { ids: idsIn([note]) })).toBe(1);
  });
});
