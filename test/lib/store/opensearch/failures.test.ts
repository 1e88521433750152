import { Redis } from 'ioredis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { monotonicNow } from '../../../../lib/clock.ts';
import { Refusal } from '../../../../lib/nostr/refusal.ts';
import { startRedis } from '../../../../tools/servers/redis.ts';
import { now, randomHex } from '../../../support/events.ts';
import { hasCluster } from '../../../support/relay.ts';
import { call, countOf, find, idsIn, reading, record, settle, useIndices } from './support.ts';

const altered = (change) => async (forward) => {
  const reply = await forward();
  change(reply.json.responses?.at(-1) ?? reply.json);
  return reply;
};

/** Keeps a bulk request's last document from OpenSearch, and answers for it with an error. */
const refusingLast = (status, type) => async (forward, body) => {
  const lineEnd = body.at(-1);
  const lines = body.split(lineEnd).slice(0, -3);
  const reply = lines.length > 0 ? await forward(lines.join(lineEnd) + lineEnd) : { status: 200, json: { items: [] } };
  reply.json.items.push({ create: { status, error: { type, reason: 'refused' } } });
  return reply;
};

describe.skipIf(!hasCluster)('OpenSearch store: failures', () => {
  // A cache would answer these reads without meeting the fault. cache.test.ts has its own failures.
  const cluster = useIndices({ CACHE_SIZE_MB: '0' });

  it.each([
    ['a failed shard', (reply) => Object.assign(reply._shards, { total: 2, failed: 1 })],
    ['a missing shard', (reply) => Object.assign(reply._shards, { total: 2 })],
    ['a time-out', (reply) => Object.assign(reply, { timed_out: true })],
  ])('rejects a read with %s, and never answers short', async (_, change) => {
    const [store] = await cluster.ready(1);
    const filter = { kinds: [1], limit: 5 };
    for (const read of [
      () => store.query([filter], reading()),
      () => store.query([filter, filter], reading()),
      () => store.count([filter], reading()),
      () => store.scan(filter, reading({ order: 'newest' })).next(),
      () => store.state.list('bans'),
    ]) {
      store.proxy.next('search', altered(change));
      await expect(read()).rejects.toThrow(/shard|timed out/);
    }
  });

  it.each(['query', 'scan'])('refuses a %s at its deadline while OpenSearch hangs', async (verb) => {
    const [store] = await cluster.ready(1);
    store.proxy.hold('_search', 'before');
    const options = reading({ deadline: monotonicNow() + 100, order: 'newest' });
    const read = verb === 'scan' ? store.scan({}, options).next() : find(store, {}, options);
    const error = await read.catch((thrown) => thrown);
    expect(error).toBeInstanceOf(Refusal);
    expect(error.message).toMatch(/^error: /);
  });

  it('sends again the items that OpenSearch was too busy for, and only those', async () => {
    const [store] = await cluster.ready(1);
    store.proxy.next('_bulk', () => ({ status: 429, json: { error: { type: 'circuit_breaking_exception' } } }));
    store.proxy.next('_bulk', refusingLast(429, 'rejected_execution_exception'));
    expect(await store.write([record(), record(), record()])).toEqual(['stored', 'stored', 'stored']);
  });

  it('rejects a write when one item of a successful bulk request fails', async () => {
    const [store] = await cluster.ready(1);
    const batch = [record(), record()];
    store.proxy.next('_bulk', refusingLast(503, 'unavailable_shards_exception'));
    await expect(store.write(batch)).rejects.toThrow(/unavailable_shards_exception/);
    expect(await store.write(batch)).toEqual(['duplicate', 'stored']);
    expect(await countOf(store, { ids: idsIn(batch) })).toBe(2);
  });

  it('does not take a failed get for an absent tombstone', async () => {
    const [store] = await cluster.ready(1);
    store.proxy.next(
      '_mget',
      altered(({ docs }) => docs.fill({ error: { type: 'no_shard_available_action_exception' } })),
    );
    await expect(store.write([record()])).rejects.toThrow(/no_shard_available/);
  });

  it('makes the shard sync its log before it answers `duplicate`', async () => {
    const [store] = await cluster.ready(1);
    const logged = async () => (await call('GET', `${cluster.events}/_stats/translog`))._all.total.translog.operations;
    const note = record();
    await store.write([note]);
    const before = await logged();
    expect(await store.write([note])).toEqual(['duplicate']);
    expect(await logged()).toBe(before + 1);
  });

  it('writes a `duplicate` again if the primary changed and the new one lacks it', async () => {
    const [store] = await cluster.ready(1);
    const note = record();
    await store.write([note]);
    const { _id } = (
      await call('POST', `${cluster.events}/_refresh`).then(() =>
        call('POST', `${cluster.events}/_search`, { query: { term: { id: note.event.id } } }),
      )
    ).hits.hits[0];
    store.proxy.next('_bulk', (forward) => forward());
    store.proxy.next('_bulk', async (forward) => {
      await call('DELETE', `${cluster.events}/_doc/${encodeURIComponent(_id)}`);
      const reply = await forward();
      reply.json.items[0].delete._primary_term++;
      return reply;
    });
    expect(await store.write([note])).toEqual(['stored']);
  });

  it('goes on reading its writes when Redis is too full for the journal', async () => {
    const server = await startRedis();
    const redis = new Redis(server.url);
    onTestFinished(() => redis.quit().then(() => server.destroy()));
    const store = await cluster.open({ REDIS_URL: server.url });
    const notes = [record({ created_at: 2 }), record({ created_at: 1 })];
    await store.write([notes[0]]);
    await redis.config('SET', 'maxmemory', 1);
    expect(await store.write([notes[1]])).toEqual(['stored']);
    expect(await find(store, { ids: idsIn(notes) })).toEqual(idsIn(notes));
  });

  it('finishes a write whose ticket goes stale at every attempt', async () => {
    const [slow, other] = await cluster.ready(2);
    const overtaken = async (forward) => {
      const reply = await forward();
      for (const _ of [1, 2]) await other.write([record()]).then(() => settle(other));
      return reply;
    };
    slow.proxy.next('_bulk', overtaken);
    for (let count = 0; count < 10; count++) slow.proxy.next('_mget', overtaken);
    const note = record();
    expect(await slow.write([note])).toEqual(['stored']);
    expect(await find(other, { ids: idsIn([note]) })).toEqual(idsIn([note]));
  });

  it('renews its lease on upkeep during a slow step', async () => {
    const [store] = await cluster.ready(1);
    await store.write([record()]);
    const gate = store.proxy.hold('_refresh', 'before');
    const step = store.upkeep(now());
    await gate.reached;
    await cluster.redis.del(cluster.key('upkeep'));
    await expect.poll(() => cluster.redis.exists(cluster.key('upkeep')), { timeout: 15_000 }).toBe(1);
    gate.release();
    await step;
  });

  it('rejects writes to a read-only index, serves reads, and recovers', async () => {
    const [store] = await cluster.ready(1);
    const [early, late] = [record({ created_at: now() - 1 }), record()];
    await store.write([early]);
    await call('PUT', `${cluster.events}/_settings`, { 'index.blocks.write': true });
    await expect(store.write([late])).rejects.toThrow(/cluster_block_exception/);
    expect(await find(await cluster.open(), { ids: idsIn([early, late]) })).toEqual(idsIn([early]));
    await call('PUT', `${cluster.events}/_settings`, { 'index.blocks.write': false });
    expect(await store.write([late])).toEqual(['stored']);
  });

  it('never creates an index by using one that has been dropped', async () => {
    const [store] = await cluster.ready(1);
    const pubkey = randomHex();
    await store.write([record({ pubkey })]);
    await call('DELETE', `/${cluster.env.OPENSEARCH_INDEX}*`);
    await expect(store.write([record({ pubkey })])).rejects.toThrow(/index_not_found/);
    await expect(store.state.put('bans', [{ key: 'a', value: 1 }])).rejects.toThrow(/index_not_found/);
    await expect(store.state.delete('bans', ['a'])).rejects.toThrow(/index_not_found/);
    await expect(find(store, {})).rejects.toThrow(/index_not_found/);
    await expect(store.status()).rejects.toThrow(/index_not_found/);
    expect(await call('GET', `/${cluster.env.OPENSEARCH_INDEX}*`)).toEqual({});
  });
});
