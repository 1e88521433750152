import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it, onTestFinished } from 'vitest';
import { monotonicNow } from '../../../../lib/clock.ts';
import { migrateOpenSearch, openOpenSearchStore } from '../../../../lib/store/opensearch/index.ts';
import { FORMAT } from '../../../../lib/store/opensearch/mappings.ts';
import { UsageError } from '../../../../lib/usage-error.ts';
import { parseConfig } from '../../../../scripts/config.ts';
import { clusterEnvironment, dropCluster, eventually, hasCluster } from '../../../support/relay.ts';
import { call, find, idsIn, log, record, useIndices } from './support.ts';

async function refusalOf(attempt) {
  const error = await attempt.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UsageError);
  return error;
}

it.each(['Rookery', 'a,b', 'a*', '_a', 'a/b'])('refuses the index name %s', (OPENSEARCH_INDEX) => {
  expect(() => parseConfig({ OPENSEARCH_INDEX })).toThrow(/^OPENSEARCH_INDEX: expected/);
});

describe.skipIf(!hasCluster)('OpenSearch store: migration', () => {
  function unmigrated(settings = {}) {
    const env = { ...clusterEnvironment(), ...settings };
    onTestFinished(() => dropCluster(env));
    return { env, config: parseConfig(env), alias: `${env.OPENSEARCH_INDEX}-events` };
  }

  it('is required, may run concurrently, applies settings, and refuses a newer format', async () => {
    const { env, config, alias } = unmigrated({ OPENSEARCH_SHARDS: '2' });
    expect((await refusalOf(openOpenSearchStore(config, log))).message).toMatch(/rookery migrate/);
    await Promise.all([1, 2, 3].map(() => migrateOpenSearch(config, log)));
    await (await openOpenSearchStore(config, log)).close();

    await call('DELETE', `/${alias}-v${FORMAT}/_alias/${alias}`);
    await migrateOpenSearch(parseConfig({ ...env, OPENSEARCH_REPLICAS: '1' }), log);
    await migrateOpenSearch(config, log);
    const { [`${alias}-v${FORMAT}`]: index } = await call('GET', `/${alias}`);
    expect(index.settings.index).toMatchObject({ number_of_shards: '2', number_of_replicas: '1' });
    // A shard with no interval of its own stops refreshing when nobody searches it.
    expect(index.settings.index.refresh_interval).toBeDefined();

    await call('PUT', `/${alias}/_mapping`, { _meta: { rookery_format: FORMAT + 1 } });
    for (const use of [openOpenSearchStore, migrateOpenSearch]) {
      expect((await refusalOf(use(config, log))).message).toMatch(`has format ${FORMAT + 1}, and this version`);
    }
  });

  it("leaves another program's index alone", async () => {
    const { env, config, alias } = unmigrated();
    await call('PUT', `/${alias}`);
    expect((await refusalOf(migrateOpenSearch(config, log))).message).toMatch(/not made by Rookery/);
    expect(Object.keys(await call('GET', `/${env.OPENSEARCH_INDEX}*`))).toEqual([alias]);
  });
});

describe.skipIf(!hasCluster)('OpenSearch store: connections', () => {
  // Without a cache, so that every read reaches a node.
  const cluster = useIndices({ CACHE_SIZE_MB: '0' });

  it('sends credentials from the variables or the URL, and keeps them out of errors', async () => {
    const password = 'pä:ss@w/rd';
    const { url } = await cluster.proxy({
      authorization: `Basic ${Buffer.from(`relay:${password}`).toString('base64')}`,
    });
    const inUrl = (secret) => url.replace('//', `//relay:${encodeURIComponent(secret)}@`);
    for (const settings of [
      { OPENSEARCH_URL: url, OPENSEARCH_USERNAME: 'relay', OPENSEARCH_PASSWORD: password },
      { OPENSEARCH_URL: inUrl(password) },
    ]) {
      const store = await cluster.open(settings);
      expect((await eventually(() => store.status())).engine).toMatch(/^OpenSearch \d/);
    }
    const error = await refusalOf(cluster.open({ OPENSEARCH_URL: inUrl('mistaken') }));
    expect(error.message).toMatch(/OPENSEARCH_PASSWORD/);
    expect(inspect(error, { depth: 9 })).not.toMatch(/mistaken/);
  });

  it('trusts a node only through the CA file, however that was saved', async () => {
    const dir = mkdtempSync(join(tmpdir(), 'rookery-test-'));
    onTestFinished(() => rmSync(dir, { recursive: true }));
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out cert';
    const names = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
    execFileSync('openssl', [...request.split(' '), ...names], { cwd: dir, stdio: 'ignore' });
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(dir, name), 'utf8'));
    writeFileSync(join(dir, 'windows'), `\ufeff${cert.replaceAll('\n', '\r\n')}`, 'utf16le');
    const { url } = await cluster.proxy({ tls: { key, cert } });
    const open = (file) => cluster.open({ OPENSEARCH_URL: url, OPENSEARCH_CA_FILE: file && join(dir, file) });

    for (const file of ['cert', 'windows']) await find(await open(file), { limit: 1 });
    expect((await refusalOf(open(undefined))).message).toMatch(/self.signed.*OPENSEARCH_CA_FILE/);
    expect((await refusalOf(open('key'))).message).toMatch(/OPENSEARCH_CA_FILE: .* holds no PEM certificate/);
    expect((await refusalOf(open('absent'))).message).toMatch(/OPENSEARCH_CA_FILE: .* cannot be read/);
  });

  it('names the cause when no node answers', async () => {
    const node = await cluster.proxy();
    node.close();
    expect((await refusalOf(cluster.open({ OPENSEARCH_URL: node.url }))).message).toMatch(/ECONNREFUSED/);
  });

  it('spreads requests over the nodes, and goes on when one is lost', async () => {
    const nodes = [await cluster.proxy(), await cluster.proxy()];
    const store = await cluster.open({ OPENSEARCH_URL: nodes.map(({ url }) => url).join(',') });
    for (const _ of nodes) await find(store, { limit: 1 });
    for (const { requests } of nodes) expect(requests.join()).toContain('_search');
    nodes[0].close();
    for (const note of [record(), record()]) {
      expect(await store.write([note])).toEqual(['stored']);
      expect(await find(store, { ids: idsIn([note]) })).toEqual(idsIn([note]));
    }
  });

  it('leaves out a node that hangs, and takes it back once it answers', async () => {
    const [well, hung] = [await cluster.proxy(), await cluster.proxy()];
    const store = await cluster.open({ OPENSEARCH_URL: `${well.url},${hung.url}` });
    await find(store, { limit: 1 });
    const gates = [hung.hold('_search', 'before'), hung.hold('_cluster/health', 'before')];
    const attempt = () => find(store, { limit: 1 }, { deadline: monotonicNow() + 300 }).catch(() => 'late');
    hung.requests = [];
    await expect.poll(() => attempt().then(() => hung.requests.join()), { timeout: 30_000 }).toContain('health');
    hung.requests = [];
    for (const gate of gates) gate.release();
    const search = () => find(store, { limit: 1 }).then(() => hung.requests.join());
    await expect.poll(search, { timeout: 30_000 }).toContain('_search');
  });

  it('gives up on all requests to a node that has gone silent, long before their deadline', async () => {
    const node = await cluster.proxy();
    const store = await cluster.open({ OPENSEARCH_URL: node.url });
    await find(store, { limit: 1 });
    for (const part of ['_search', '_cluster/health']) node.hold(part, 'before');
    await expect(find(store, { limit: 1 })).rejects.toThrow(/has gone silent/);
    expect(await store.write([record()])).toEqual(['stored']);
  });

  it('does not repeat on another node a write that may have been done', async () => {
    const nodes = [await cluster.proxy(), await cluster.proxy()];
    const store = await cluster.open({ OPENSEARCH_URL: nodes.map(({ url }) => url).join(',') });
    for (const node of nodes) node.loseNextBulkReply();
    await expect(store.write([record()])).rejects.toThrow();
    expect(nodes.flatMap(({ requests }) => requests).filter((path) => path.includes('_bulk'))).toHaveLength(1);
  });
});
