import { describe, expect, it, onTestFinished } from 'vitest';
import { idOfJson } from '../../../../../lib/nostr/event.ts';
import { openRedis } from '../../../../../lib/redis/open.ts';
import { SEARCH_FORMAT } from '../../../../../lib/search/document.ts';
import { Connection } from '../../../../../lib/store/opensearch/connection.ts';
import {
  migrateOpenSearch,
  openOpenSearchStore,
  upgradeOpenSearch,
} from '../../../../../lib/store/opensearch/index.ts';
import { FORMAT } from '../../../../../lib/store/opensearch/mappings.ts';
import { Upgrader } from '../../../../../lib/store/opensearch/upgrade/upgrader.ts';
import { parseConfig } from '../../../../../scripts/config.ts';
import { now, randomHex } from '../../../../support/events.ts';
import {
  clusterEnvironment,
  dropCluster,
  eventually,
  hasCluster,
  runRookery,
  spawnRookery,
  wipeRedis,
} from '../../../../support/relay.ts';
import { call, countOf, deletionOf, find, idsIn, log, Middleman, reading, record, settle } from '../support.ts';
import { indicesOf, slotsOf } from './support.ts';

const closeLater = (thing) => {
  onTestFinished(() => thing.close());
  return thing;
};

async function newCluster(settings = {}) {
  const env = clusterEnvironment();
  const config = parseConfig(env);
  onTestFinished(() => dropCluster(env));
  await migrateOpenSearch(parseConfig({ ...env, ...settings }), log);
  const open = async (changes = {}) => closeLater(await openOpenSearchStore(parseConfig({ ...env, ...changes }), log));
  return {
    env,
    config,
    open,
    store: await open(),
    upgrade: (options = {}) => upgradeOpenSearch(config, log, options),
    /** One that is driven step by step, through a proxy of its own. */
    async upgrader() {
      const proxy = closeLater(await Middleman.start());
      const connection = closeLater(new Connection(parseConfig({ ...env, OPENSEARCH_URL: proxy.url })));
      // With a lease of its own, it always believes that it is the only one.
      const redis = await openRedis(config, log, 'test');
      closeLater({ close: () => redis.disconnect() });
      const own = { ...config, REDIS_PREFIX: `${env.REDIS_PREFIX}-${randomHex(2)}` };
      return Object.assign(new Upgrader({ connection, redis, config: own, log }), { proxy });
    },
  };
}

const likeOf = ({ event }) => record({ kind: 7, content: '+', tags: [['e', event.id]] });

describe.skipIf(!hasCluster)('OpenSearch store: switching to a new index', () => {
  it('changes the number of shards while events are written, replaced, deleted and read', async () => {
    const { env, store, open, upgrade } = await newCluster();
    const reader = await open();
    const pubkey = randomHex();
    const notes = Array.from({ length: 1500 }, (_, age) => record({ created_at: now() - (age % 3) * age ** 2 }));
    await store.write(notes);
    let isDone = false;
    const upgrading = upgrade({ shards: 3 }).finally(() => {
      isDone = true;
    });
    for (let version = 1, afterwards = 0; afterwards < 2; version++, afterwards += Number(isDone)) {
      const [removed, deleted] = [...notes.splice((version * 389) % 700, 2)];
      const fresh = [record(), record()];
      const profile = record({ kind: 0, pubkey, created_at: version });
      await store.write([...fresh, profile, deletionOf(deleted)]);
      await store.remove(idsIn([removed]));
      notes.push(...fresh);
      expect(await find(reader, { kinds: [0] })).toEqual(idsIn([profile]));
      expect(await countOf(reader, { kinds: [1] })).toBe(notes.length);
      await store.upkeep(now());
    }
    expect(await upgrading).toBe(true);
    expect(await indicesOf(env)).toMatchObject({ current: { shards: 3 }, names: { length: 1 } });
    expect((await find(reader, { kinds: [1] })).sort()).toEqual(idsIn(notes).sort());
  });

  it('raises the number of shards by the setting, and lowers it only when told to', async () => {
    const { env, config, upgrade } = await newCluster({ OPENSEARCH_SHARDS: '2' });
    expect(await migrateOpenSearch(config, log)).toBe(true);
    const wide = parseConfig({ ...env, OPENSEARCH_SHARDS: '3' });
    expect(await Promise.all([wide, wide].map((each) => migrateOpenSearch(each, log)))).toEqual([false, false]);
    expect(await indicesOf(env)).toMatchObject({ next: { shards: 3 }, names: { length: 2 } });
    await upgrade();
    expect(await indicesOf(env)).toMatchObject({ current: { shards: 3 }, names: { length: 1 } });

    const refused = await runRookery(['migrate', '--shards', '1'], { ...env, OPENSEARCH_SHARDS: '3' });
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('lower OPENSEARCH_SHARDS first') });
    expect((await runRookery(['migrate', '--shards', '1'], env)).code).toBe(0);
    expect(await indicesOf(env)).toMatchObject({ current: { shards: 1 }, names: { length: 1 } });
  });

  it('is done by a storage worker alone for an older search format, and a newer format stops that worker', async () => {
    const { env, store } = await newCluster();
    const alias = `/${env.OPENSEARCH_INDEX}-events`;
    const note = record({ content: 'jackdaw' });
    await store.write([note]);
    await call('POST', `${alias}/_refresh`);
    await call('POST', `${alias}/_update_by_query?refresh`, { script: "ctx._source.tokens = 'outdated'" });
    await call('PUT', `${alias}/_mapping`, { _meta: { rookery_format: FORMAT, search_format: SEARCH_FORMAT - 1 } });
    expect(await find(store, { search: 'jackdaw' })).toEqual([]);

    const worker = spawnRookery(['storage'], { ...env, HOST: '127.0.0.1', METRICS_PORT: '0', OPENSEARCH_SHARDS: '2' });
    closeLater({ close: () => void worker.kill('SIGKILL') });
    await eventually(async () => expect((await indicesOf(env)).current.search_format).toBe(SEARCH_FORMAT), 40_000);
    expect((await indicesOf(env)).current.shards).toBe(1);
    expect(await find(store, { search: 'jackdaw' })).toEqual(idsIn([note]));

    await call('PUT', `${alias}/_mapping`, { _meta: { rookery_format: FORMAT + 1, search_format: SEARCH_FORMAT } });
    expect(await worker.exited).toBe(1);
    expect(worker.output.stdout + worker.output.stderr).toMatch(/has format \d+, and this version .* Upgrade Rookery/);
  });

  it('keeps scores, and counts the engagements that upkeep had not reached', async () => {
    const { env, store, upgrade } = await newCluster();
    const [kept, gains, loses] = [record(), record(), record()];
    const withdrawn = likeOf(loses);
    await store.write([kept, gains, loses, likeOf(kept), likeOf(kept), withdrawn]);
    await settle(store);
    await store.write([likeOf(gains)]);
    await store.remove(idsIn([withdrawn]));
    const before = await slotsOf(env);
    await upgrade({ shards: 2 });
    expect(await slotsOf(env)).toEqual(before);
    expect((await indicesOf(env)).current.progress.upkeepStart).toHaveLength(2);
    await settle(store);
    const scored = [...(await slotsOf(env)).values()].filter(({ engagers }) => engagers);
    expect(new Map(scored.map((slot) => [slot.record.event.id, slot.engagers]))).toEqual(
      new Map([
        [kept.event.id, 2],
        [gains.event.id, 1],
      ]),
    );
  });

  it('is not harmed by a second copier that stalls, and drops what is deleted at the last moment', async () => {
    const { env, config, store, upgrader } = await newCluster();
    const [early, late, kept] = [record(), record(), record()];
    const versions = [1, 2].map((created_at) => record({ kind: 0, pubkey: kept.event.pubkey, created_at }));
    await store.write([early, late, kept, versions[0]]);
    await migrateOpenSearch(config, log, 2);
    const [slow, slower, quick] = [await upgrader(), await upgrader(), await upgrader()];
    const gates = [slow, slower].map(({ proxy }) => proxy.hold('-fill/_bulk', 'before'));
    const steps = [slow.step(), slower.step()];
    await Promise.all(gates.map(({ reached }) => reached));
    await store.write([versions[1]]);
    await store.remove(idsIn([early]));
    await settle(store);

    const freezing = quick.proxy.hold('_aliases', 'before');
    const filling = quick.step();
    await freezing.reached;
    // This write brings back the removed event, and tries to bring back the older version.
    const saving = slow.proxy.hold('_mapping', 'before');
    gates[0].release();
    await saving.reached;
    await store.remove(idsIn([late]));
    await settle(store);
    freezing.release();
    await filling;
    while ((await quick.step()) !== 'up to date');
    saving.release();
    gates[1].release();
    await Promise.all(steps);
    expect(await indicesOf(env)).toMatchObject({ current: { shards: 2 }, names: { length: 1 } });
    expect((await find(store, {})).sort()).toEqual(idsIn([kept, versions[1]]).sort());
    expect((await slotsOf(env)).size).toBe(2);
  });

  it('makes writes wait while a switch is cut short, until it is finished or its new index is deleted', async () => {
    const { env, config, open, upgrader, upgrade } = await newCluster();
    const proxy = closeLater(await Middleman.start());
    const store = await open({ OPENSEARCH_URL: proxy.url });
    const written = [];
    for (const [shards, isDeleted] of [
      [2, false],
      [3, true],
    ]) {
      await migrateOpenSearch(config, log, shards);
      const stalled = await upgrader();
      await stalled.step();
      const gate = stalled.proxy.hold('_aliases', 'before');
      const switching = stalled.step();
      await gate.reached;
      const refusal = proxy.hold('_bulk', 'after');
      let isRepeated = false;
      const note = record();
      const writing = store.write([note], () => {
        isRepeated = true;
      });
      await refusal.reached;
      const looking = proxy.hold('-next', 'after');
      refusal.release();
      await looking.reached;
      looking.release();
      expect(await countOf(store, {})).toBe(written.length);

      if (isDeleted) await call('DELETE', `/${(await indicesOf(env)).next.name}`);
      await wipeRedis(env);
      await upgrade();
      expect([await writing, isRepeated]).toEqual([['stored'], true]);
      written.push(note);
      gate.release();
      await switching;
      expect(await indicesOf(env)).toMatchObject({ current: { shards: 2 }, names: { length: 1 } });
      expect((await find(store, {})).sort()).toEqual(idsIn(written).sort());
    }
  });

  it('lets scans and idle readers carry on in the new index', async () => {
    const { store, open, upgrade } = await newCluster();
    const idle = await open();
    await store.write(Array.from({ length: 1500 }, (_, place) => record({ created_at: now() - (place % 2) })));
    const all = await find(idle, {});
    const scans = await Promise.all(
      [['newest'], ['oldest', 1400]].map(async ([order, limit]) => {
        const pages = store.scan({ limit }, reading({ order, deadline: undefined }));
        return { pages, events: (await pages.next()).value };
      }),
    );
    expect(await find(idle, { kinds: [7] })).toEqual([]);
    await upgrade({ shards: 2 });
    for (const scan of scans) for await (const page of scan.pages) scan.events.push(...page);
    expect(scans.map(({ events }) => events.map(idOfJson))).toEqual([all, all.toReversed().slice(0, 1400)]);
    const like = record({ kind: 7 });
    await store.write([like]);
    expect(await find(idle, { kinds: [7] })).toEqual(idsIn([like]));
  });
});
