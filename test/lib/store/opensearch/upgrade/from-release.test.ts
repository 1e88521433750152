import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { openStore, upgradeStore } from '../../../../../lib/store/open.ts';
import { openOpenSearchStore } from '../../../../../lib/store/opensearch/index.ts';
import { FORMAT } from '../../../../../lib/store/opensearch/mappings.ts';
import { parseConfig } from '../../../../../scripts/config.ts';
import { TestClient } from '../../../../support/client.ts';
import { author, idsOf, now, randomHex, settle as settleLive } from '../../../../support/events.ts';
import {
  clusterEnvironment,
  dropCluster,
  eventually,
  freePort,
  hasCluster,
  runRookery,
  spawnRookery,
  wipeRedis,
} from '../../../../support/relay.ts';
import { zap } from '../../../search/support.ts';
import { call, deletionOf, find, idsIn, log, Middleman, record, settle } from '../support.ts';
import { buildRelease, hasHistory, RELEASE, spawnRelease } from './released.ts';
import { holdHalfway, indicesOf, slotsOf } from './support.ts';

const canRun = hasHistory || process.env.CI === 'true';
if (!canRun) console.warn(`The upgrade from ${RELEASE} is not tested, because this clone lacks that commit.`);

/** A note, and a search that finds it only once it has been indexed again. */
const bridgedNote = () => record({ content: "Don't look #gulls", tags: [['proxy', 'https://news.example/1', 'rss']] });
const NEWER_SEARCH = { search: 'dont #gulls protocol:rss' };

describe.skipIf(!hasCluster || !canRun)(`an upgrade from ${RELEASE}`, () => {
  let release = '';
  beforeAll(() => {
    release = buildRelease();
  });
  afterAll(() => rmSync(release, { recursive: true, force: true }));

  /** Indices that the release has made, and its store on them. */
  async function releasedCluster() {
    const local = { HOST: '127.0.0.1', PORT: String(await freePort()), RATE_LIMITS: 'off' };
    const env = { ...clusterEnvironment(), ...local, OPENSEARCH_SHARDS: '2' };
    onTestFinished(() => dropCluster(env));
    const released = await import(join(release, 'dist/lib/store/open.js'));
    await released.migrateStore(parseConfig(env), log);
    const store = await released.openStore(parseConfig(env), log);
    onTestFinished(() => store.close());
    return { env: { ...env, OPENSEARCH_SHARDS: undefined }, store };
  }

  function killLater(child) {
    onTestFinished(async () => {
      child.kill('SIGKILL');
      await child.exited;
    });
    return child;
  }

  async function connect({ PORT }) {
    await eventually(async () => expect((await fetch(`http://127.0.0.1:${PORT}/health`)).ok).toBe(true), 60_000);
    const client = await TestClient.connect(`ws://127.0.0.1:${PORT}`);
    onTestFinished(() => client.close());
    return client;
  }

  it.each(['embedded', 'cluster'])('counts the scores that it stored again (%s)', async (mode) => {
    const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-scores-'));
    onTestFinished(() => rmSync(DATA_DIR, { recursive: true, force: true }));
    const config = parseConfig({ DATA_DIR, ...(mode === 'cluster' && (await releasedCluster()).env) });
    const old = await (await import(join(release, 'dist/lib/store/open.js'))).openStore(config, log);
    const [forged, zapped, quiet] = [3, 2, 1].map((age) => record({ created_at: now() - age }));
    const bare = () =>
      record({
        kind: 9735,
        tags: [
          ['e', forged.event.id],
          ['P', randomHex()],
        ],
      });
    const proven = record({ kind: 9735, tags: zap(author(), zapped.event).tags });
    await old.write([forged, zapped, quiet, bare(), bare(), proven]);
    const lists = (store, search, records) =>
      eventually(async () => {
        while ((await store.upkeep(now())) || (await store.applyStanding?.(standing)));
        expect(await find(store, { kinds: [1], search })).toEqual(idsIn(records));
      });
    const standing = { banned: new Set(), trusted: new Set() };
    await lists(old, 'sort:top', [forged, zapped, quiet]).finally(() => old.close());

    await upgradeStore(config, log, { force: true });
    const store = await openStore(config, log);
    onTestFinished(() => store.close());
    for (const search of ['sort:top', 'sort:zaps']) await lists(store, search, [zapped, quiet, forged]);
  });

  it('runs behind `rookery start`, under writes, and resumes after a kill', { timeout: 180_000 }, async () => {
    const { env, store: released } = await releasedCluster();
    const alice = author();
    const notes = Array.from({ length: 2500 }, (_, age) => record({ created_at: now() - 1000 * age, content: 'ü 語' }));
    const [liked, deleted, removed, vanished] = notes;
    const profile = record({ kind: 0 });
    const large = [5000, 400_000].map((length) => record({ content: '語'.repeat(length / 3) }));
    const like = () => record({ kind: 7, content: '+', tags: [['e', liked.event.id]] });
    const bridged = bridgedNote();
    await released.write([liked, deleted, removed, vanished, profile, bridged, ...large, like(), like()]);
    await released.write([...notes, deletionOf(deleted), record({ kind: 62, pubkey: vanished.event.pubkey })]);
    await released.remove(idsIn([profile]));
    await released.state.put('notes', [{ key: 'a', value: 1 }]);
    await settle(released);
    await released.close();
    const expected = await slotsOf(env);

    const proxy = await Middleman.start();
    onTestFinished(() => proxy.close());
    const halfway = holdHalfway(proxy);
    const workers = { NUM_GATEWAYS: '1', NUM_RELAY_WORKERS: '1', NUM_STORAGE_WORKERS: '1' };
    const first = killLater(spawnRookery(['start'], { ...env, ...workers, OPENSEARCH_URL: proxy.url }));
    const [client] = await Promise.all([connect(env), halfway]);
    const written = [alice.sign()];
    await client.store(...written);
    expect(idsOf(await client.query({ ids: [liked.event.id] }))).toEqual([liked.event.id]);
    const metrics = await (await fetch(`http://127.0.0.1:${env.PORT}/metrics`)).text();
    expect(metrics).toMatch(/^nostr_store_upgrade_progress 0\.\d+$/m);
    expect(first.output.stdout + first.output.stderr).toContain('filling the new index');
    first.kill('SIGKILL');
    await first.exited;
    await wipeRedis(env);

    // The release's own upkeep deletes a document that has been copied.
    const { next } = await indicesOf(env);
    expect(next.progress.fraction).toBeLessThan(1);
    await call('POST', `/${next.name}/_refresh`);
    const { hits } = await call('POST', `/${next.name}/_search`, {
      query: { range: { created_at: { lt: now() - 9000 } } },
    });
    const [{ _id: copied }] = hits.hits;
    const again = await (await import(join(release, 'dist/lib/store/open.js'))).openStore(parseConfig(env), log);
    expect(await again.remove([expected.get(copied).record.event.id])).toBe(1);
    await settle(again);
    await again.close();
    expect((await slotsOf(env)).has(copied)).toBe(false);
    expected.delete(copied);

    proxy.requests = [];
    const resumed = proxy.hold('-fill/_bulk', 'before');
    const second = killLater(spawnRookery(['start'], { ...env, ...workers, OPENSEARCH_URL: proxy.url }));
    const [writer, watcher] = await Promise.all([connect(env), connect(env), resumed.reached]);
    await watcher.subscribe('live', { authors: [alice.pubkey] });
    resumed.release();
    for (let afterwards = 0; afterwards < 3; ) {
      const events = Array.from({ length: 10 }, () => alice.sign());
      await writer.store(...events);
      written.push(...events);
      expect(await writer.count({ authors: [alice.pubkey] })).toEqual({ count: written.length });
      if ((await indicesOf(env)).current.name === next.name) afterwards++;
    }
    await settleLive(writer, watcher);
    expect(idsOf(watcher.received('live')).sort()).toEqual(idsOf(written.slice(1)).sort());
    expect(second.output.stdout + second.output.stderr).not.toMatch(/"level":"?(error|fatal|50|60)/);

    const { current, names } = await indicesOf(env);
    expect(names).toEqual([next.name]);
    expect(current).toMatchObject({ rookery_format: FORMAT, shards: 2 });
    const slots = await slotsOf(env);
    expect(new Map([...slots].filter(([, slot]) => slot.record?.event.pubkey !== alice.pubkey))).toEqual(expected);
    const store = await openOpenSearchStore(parseConfig(env), log);
    onTestFinished(() => store.close());
    const olderProfile = record({ ...profile.event, id: randomHex(), created_at: profile.event.created_at - 1 });
    expect(await store.write([deleted, vanished, olderProfile])).toEqual(['deleted', 'deleted', 'superseded']);
    expect(await find(store, { search: 'sort:top', limit: 1 })).toEqual([liked.event.id]);
    expect(await store.state.get('notes', 'a')).toBe(1);
    expect(await find(store, NEWER_SEARCH)).toEqual([bridged.event.id]);
  });

  it('indexes an SQLite file again behind `rookery start`, after which the release refuses it', async () => {
    const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-upgrade-'));
    onTestFinished(() => rmSync(DATA_DIR, { recursive: true, force: true }));
    const env = { DATA_DIR, HOST: '127.0.0.1', PORT: String(await freePort()), NUM_RELAY_WORKERS: '1' };
    const { openStore } = await import(join(release, 'dist/lib/store/open.js'));
    const released = await openStore(parseConfig(env), log);
    const [bridged, liked] = [bridgedNote(), record({ created_at: 1 })];
    await released.write([bridged, liked, record({ kind: 7, content: '+', tags: [['e', liked.event.id]] })]);
    while (await released.upkeep(now()));
    expect(await find(released, NEWER_SEARCH)).toEqual([]);
    await released.close();

    killLater(spawnRookery(['start'], env));
    const client = await connect(env);
    await eventually(async () => expect(idsOf(await client.query(NEWER_SEARCH))).toEqual([bridged.event.id]));
    expect(idsOf(await client.query({ search: 'sort:top', limit: 1 }))).toEqual([liked.event.id]);
    await expect(openStore(parseConfig(env), log)).rejects.toThrow(/has search format \d+, from a newer Rookery/);
  });

  it('waits for running workers of the release, which refuse everything after a forced switch', async () => {
    const { env, store: released } = await releasedCluster();
    await released.close();
    const workers = { NUM_GATEWAYS: '1', NUM_RELAY_WORKERS: '1', NUM_STORAGE_WORKERS: '1' };
    killLater(spawnRelease(release, 'start', { ...env, ...workers }));
    const client = await connect(env);
    const alice = author();
    const acknowledged = [alice.sign()];
    await client.store(...acknowledged);

    // The release's validator would pass over an & list, and answer with this event.
    const beside = { ...env, PORT: String(await freePort()) };
    const gateway = killLater(spawnRookery(['gateway'], beside));
    const modern = await connect(beside);
    const filter = { authors: [alice.pubkey], '&t': ['a', 'b'] };
    expect(await modern.query({ authors: [alice.pubkey] })).toEqual(acknowledged);
    await expect(modern.query(filter)).rejects.toThrow(/^error: .*being upgraded/);
    await expect(modern.count(filter)).rejects.toThrow(/^error: .*being upgraded/);
    modern.send('NEG-OPEN', 'n', filter, '61');
    expect((await modern.next('NEG-ERR', 'n'))[2]).toMatch(/^error: .*being upgraded/);
    gateway.kill('SIGKILL');

    const patient = await runRookery(['migrate'], env);
    expect(patient).toMatchObject({ code: 0, stdout: expect.stringContaining('workers of an older version') });
    expect((await indicesOf(env)).current.rookery_format).toBe(1);

    const forced = runRookery(['migrate', '--force'], env);
    for (let isAccepted = true; isAccepted; ) {
      const event = alice.sign();
      [isAccepted] = await client.publish(event);
      if (isAccepted) acknowledged.push(event);
    }
    expect(await forced).toMatchObject({ code: 0, stdout: expect.stringContaining('up to date') });
    const store = await openOpenSearchStore(parseConfig(env), log);
    onTestFinished(() => store.close());
    expect(await find(store, { authors: [alice.pubkey] })).toEqual(expect.arrayContaining(idsOf(acknowledged)));

    // An empty answer would be wrong here, since a search does not show this event yet.
    await wipeRedis(env);
    const unrefreshed = record();
    await store.write([unrefreshed]);
    await eventually(() => expect(client.query({ ids: idsIn([unrefreshed]) })).rejects.toThrow(/^error: /));
    await expect(client.count({ kinds: [1] })).rejects.toThrow(/^error: /);
    expect(await client.publish(alice.sign())).toEqual([false, expect.stringMatching(/^error: /)]);

    const late = killLater(spawnRelease(release, 'start', { ...env, PORT: '0' }));
    expect(await late.exited).toBe(1);
    expect(late.output).toMatch(`has format ${FORMAT}, and this version of Rookery reads format 1. Upgrade Rookery.`);
  });
});
