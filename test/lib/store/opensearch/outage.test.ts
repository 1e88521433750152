import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { Registry } from 'prom-client';
import { describe, expect, it, onTestFinished } from 'vitest';
import { GROUP, Keys } from '../../../../lib/bus/redis/keys.ts';
import { monotonicNow } from '../../../../lib/clock.ts';
import { parseConfig } from '../../../../scripts/config.ts';
import { startStorage } from '../../../../services/storage/index.ts';
import { TcpProxy } from '../../../../tools/servers/proxy.ts';
import { startRedis } from '../../../../tools/servers/redis.ts';
import { admin, manage, post } from '../../../features/access/support.ts';
import { author } from '../../../support/events.ts';
import { describeRelay, eventually, hasCluster } from '../../../support/relay.ts';
import { canStartRedis, joinRedis, never, range, record as recordQueue, watch } from '../../bus/support.ts';
import { call, find, idsIn, log, record, useIndices } from './support.ts';

const PATIENCE = { timeout: 20_000 };

describe.skipIf(!hasCluster)('a storage worker while OpenSearch is read-only', () => {
  const cluster = useIndices();
  const blockWrites = (value) =>
    call('PUT', `/${cluster.env.OPENSEARCH_INDEX}-*/_settings`, { 'index.blocks.write': value });

  async function setUp(env = {}) {
    const config = parseConfig({ ...cluster.env, ...env });
    const [gateway, bus] = [await joinRedis(config), await joinRedis(config)];
    const seen = await watch(gateway);
    await blockWrites(true);
    onTestFinished(() => blockWrites(null));
    return {
      config,
      seen,
      start: (store) => startStorage({ config, log, bus, store, registry: new Registry() }, []),
      send: (ref, { json }) =>
        gateway.send('verified', [{ replyTo: gateway.address, ref, sentAt: monotonicNow(), body: { json } }]),
      expectRefusal: (ref) =>
        expect.poll(() => seen.replies.find((reply) => reply.ref === ref)?.reason, PATIENCE).toMatch(/^error:/),
    };
  }

  async function expectRecovery(storage) {
    await blockWrites(null);
    await expect.poll(() => storage.checks.store().catch(() => undefined), PATIENCE).toBeDefined();
    await storage.stop();
  }

  it('refuses a batch that waits behind two failing writes, and then stores those two', async () => {
    const { send, start, expectRefusal } = await setUp();
    const [store] = await cluster.ready(1);
    const storage = await start(store);
    const records = range(3).map(() => record());
    const gates = [];
    for (const ref of [0, 1]) {
      gates.push(store.proxy.hold(`${cluster.events}/_bulk`, 'before'));
      await send(ref, records[ref]);
      await gates[ref].reached;
    }
    await send(2, records[2]);
    const [queue] = new Keys(cluster.env).queue('verified');
    await expect.poll(async () => (await cluster.redis.xpending(queue, GROUP))[0], PATIENCE).toBe(3);
    for (const gate of gates) gate.release();
    for (const ref of range(3)) await expectRefusal(ref);

    await expectRecovery(storage);
    expect(new Set(await find(store, { ids: idsIn(records) }))).toEqual(new Set(idsIn(records.slice(0, 2))));
  });

  it.skipIf(!canStartRedis)('answers and logs a batch whose failure or commit met a short cut of Redis', async () => {
    const server = await startRedis();
    const [path, redis] = [await TcpProxy.start(server.port), new Redis(server.url)];
    onTestFinished(() => Promise.all([redis.disconnect(), path.close(), server.destroy()]));
    const { config, seen, send, expectRefusal } = await setUp({ REDIS_URL: server.url });
    const bus = await joinRedis({ ...config, REDIS_URL: `redis://127.0.0.1:${path.port}` });
    const [store] = await cluster.ready(1);
    const storage = await startStorage({ config, log, bus, store, registry: new Registry() }, []);
    const cutWhileHeld = async (ref, each) => {
      const gate = store.proxy.hold(`${cluster.events}/_bulk`, 'after');
      await send(ref, each);
      await gate.reached;
      // As a wipe would, so that no redelivery can make up for what the worker leaves undone.
      await redis.del(new Keys(cluster.env).queue('verified'));
      path.refuse();
      gate.release();
      await sleep(700);
      path.restore();
    };

    await cutWhileHeld(0, record());
    await expectRefusal(0);
    await blockWrites(null);
    await expect.poll(() => storage.checks.store().catch(() => undefined), PATIENCE).toBeDefined();

    const stored = record();
    await cutWhileHeld(1, stored);
    await expect.poll(() => seen.replies.find(({ ref }) => ref === 1)?.accepted, PATIENCE).toBe(true);
    expect(seen.entries.flatMap(({ events, uncertain }) => [...events, ...uncertain])).toContain(stored.json);
    await storage.stop();
  });

  it('goes on refusing new events, however many batches dead workers left in doubt', async () => {
    const { config, seen, send, start, expectRefusal } = await setUp();
    const doubtful = range(5).map(() => record());
    const doomed = [];
    for (const [ref, each] of doubtful.entries()) {
      const worker = await joinRedis(config);
      const taken = await recordQueue(worker, { queue: 'verified' }, never);
      await send(ref, each);
      await expect.poll(() => taken.messages.length, PATIENCE).toBe(1);
      doomed.push(worker);
    }

    const store = await cluster.open();
    const storage = await start(store);
    const [queue] = new Keys(cluster.env).queue('verified');
    const entries = await cluster.redis.xrange(queue, '-', '+');
    for (const [ref, worker] of doomed.entries()) {
      await worker.close();
      // Ends the lease early.
      await cluster.redis.xclaim(queue, GROUP, GROUP, 0, entries[ref][0], 'IDLE', 60_000, 'JUSTID');
      await expectRefusal(ref);
    }
    const newcomer = record();
    await send(doubtful.length, newcomer);
    await expectRefusal(doubtful.length);

    await expectRecovery(storage);
    const ids = idsIn([...doubtful, newcomer]);
    await expect.poll(() => new Set(seen.events), PATIENCE).toEqual(new Set(doubtful.map(({ json }) => json)));
    expect(new Set(await find(store, { ids }))).toEqual(new Set(idsIn(doubtful)));
  });
});

const env = { ADMIN_PUBKEYS: admin.pubkey };

describeRelay('a relay whose OpenSearch fails', { targets: ['cluster'], env }, (relay) => {
  it('says so in the overview of an open session', async () => {
    const { token } = await manage(relay(), 'createsession');
    const body = JSON.stringify({ method: 'overview', params: [] });
    const overview = async () => (await post(relay().httpUrl, body, `Bearer ${token}`)).result;
    await eventually(async () => expect((await overview()).store).toBeDefined());
    await call('POST', `/${relay().env.OPENSEARCH_INDEX}-*/_close`);
    onTestFinished(() => call('POST', `/${relay().env.OPENSEARCH_INDEX}-*/_open`));
    await eventually(async () => expect((await overview()).bottleneck.finding).toBe('The store is not answering.'));
  });

  it('starts while it is read-only, serves reads and refuses writes', async () => {
    const event = author().sign();
    await eventually(async () => (await relay().connect()).store(event));
    await call('PUT', `/${relay().env.OPENSEARCH_INDEX}-*/_settings`, { 'index.blocks.write': true });
    await relay().crashAndRestart();
    const client = await relay().connect();
    expect(await client.query({ ids: [event.id] })).toEqual([event]);
    expect(await client.publish(author().sign())).toEqual([false, expect.stringMatching(/^error:/)]);
  });
});
