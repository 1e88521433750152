// Data in search format 1, as the release wrote it.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { monotonicNow } from '../../../lib/clock.ts';
import { createLogger } from '../../../lib/log.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { openStore, upgradeStore } from '../../../lib/store/open.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { idsOf, now } from '../../support/events.ts';
import { clusterEnvironment, dropCluster, eventually, isAvailable } from '../../support/relay.ts';
import { buildRelease, hasHistory, RELEASE } from '../store/opensearch/upgrade/released.ts';
import { collect } from '../store/support.ts';
import { make, react } from './support.ts';

const log = createLogger('silent', 'test');
const options = () => ({ visibility: SEE_ALL, now: now(), deadline: monotonicNow() + 30_000 });

const bridged = make({ age: 1, content: "Don't look #gulls", tags: [['proxy', 'https://news.example/1', 'rss']] });
const liked = make({ age: 2, content: 'gulls on the pier' });
const NEWER_SEARCH = { search: 'dont #gulls protocol:rss' };

async function ask(store, filter) {
  const { events, more, gap } = await store.query([{ ...filter, limit: 10 }], options());
  return { ids: idsOf(events.map((json) => JSON.parse(json))), more, gap };
}

function settled(store, check) {
  return eventually(async () => {
    while (await store.upkeep(now()));
    await check();
  }, 30_000);
}

describe.skipIf(!hasHistory && process.env.CI !== 'true')(`data of ${RELEASE}`, () => {
  let folder = '';
  beforeAll(() => {
    folder = buildRelease(RELEASE, ['lib']);
  }, 120_000);
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  it.each(['embedded', 'cluster'].filter(isAvailable))('is searched while it is indexed again (%s)', async (mode) => {
    const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-reindex-'));
    const env = { DATA_DIR, ...(mode === 'cluster' && clusterEnvironment()) };
    onTestFinished(async () => {
      if (mode === 'cluster') await dropCluster(env);
      rmSync(DATA_DIR, { recursive: true, force: true });
    });
    const config = parseConfig(env);
    const former = await import(join(folder, 'dist/lib/store/open.js'));
    await former.migrateStore(config, log);
    const old = await former.openStore(config, log);
    await old.write([bridged, liked, react('fan', liked)].map((event) => ({ event, json: serializeEvent(event) })));
    const top = { search: 'gulls sort:top' };
    const ranked = idsOf([liked, bridged]);
    await settled(old, async () => expect((await ask(old, top)).ids).toEqual(ranked)).finally(() => old.close());

    const store = await openStore(config, log);
    onTestFinished(() => store.close());
    expect(await ask(store, top)).toEqual({ ids: ranked, more: undefined });
    expect(await ask(store, { kinds: [1] })).toEqual({ ids: idsOf([bridged, liked]), more: false });
    expect((await ask(store, NEWER_SEARCH)).gap).toMatch(/^error: the search index is being rebuilt/);
    expect(await store.count([{ search: 'gulls' }], options())).toEqual({ count: 2, approximate: true });
    const scan = store.scan({ search: 'protocol:nostr' }, { ...options(), order: 'newest' });
    await expect(collect(scan)).rejects.toThrow(/being rebuilt/);

    await upgradeStore(config, log, { force: true });
    await settled(store, async () => {
      expect(await ask(store, NEWER_SEARCH)).toEqual({ ids: [bridged.id], more: false });
      expect(await ask(store, top)).toEqual({ ids: ranked, more: false });
    });
  });
});
