import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Connection } from '../../../../lib/store/opensearch/connection.ts';
import { parseConfig } from '../../../../scripts/config.ts';
import { freePort, hasCluster } from '../../../support/relay.ts';
import { range } from '../../bus/support.ts';
import { find, idsIn, NODE, record, useIndices } from './support.ts';

const cut = () => Promise.reject(new Error('cut'));
const badGateway = () => ({ status: 502, json: {} });

/** A TCP balancer for the test server. `doom` has each open socket reset when its next answer begins. */
async function startBalancer() {
  const open = new Set();
  const server = createServer((client) => {
    const { hostname, port } = new URL(NODE);
    const [link, target] = [{}, connect(port, hostname)];
    open.add(link);
    client.on('error', () => {}).on('close', () => target.destroy());
    client.pipe(target).on('error', () => {});
    target.on('data', (data) => {
      if (link.bytesLeft === undefined) client.write(data);
      else client.write(data.subarray(0, link.bytesLeft), () => setTimeout(() => client.resetAndDestroy(), 20));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** A negative number counts from the end of the answer. */
    doom(bytesLeft) {
      for (const link of open) link.bytesLeft = bytesLeft;
    },
  };
}

describe.skipIf(!hasCluster)('OpenSearch store: retries', () => {
  // Without a cache, so that every read reaches a node.
  const cluster = useIndices({ CACHE_SIZE_MB: '0' });

  function connectTo(OPENSEARCH_URL) {
    const connection = new Connection(parseConfig({ ...cluster.env, OPENSEARCH_URL }));
    onTestFinished(() => connection.close());
    return connection;
  }

  it.each([
    ['before the answer', 0],
    ['in the middle of the answer', -5],
  ])('answers a read when every open socket is reset %s, and prints nothing', async (_, bytes) => {
    const balancer = await startBalancer();
    const connection = connectTo(balancer.url);
    const print = vi.spyOn(console, 'log');
    onTestFinished(() => print.mockRestore());
    const [first] = await Promise.all(range(8).map(() => connection.request('GET', '/')));
    balancer.doom(bytes);
    expect(await connection.request('GET', '/')).toEqual(first);
    expect(print).not.toHaveBeenCalled();
  });

  it('answers a query after a cut socket and a 502 on its only URL', async () => {
    const [store] = await cluster.ready(1);
    const note = record();
    await store.write([note]);
    for (const fault of [cut, badGateway]) store.proxy.next('search', fault);
    expect(await find(store, { authors: [note.event.pubkey] })).toEqual(idsIn([note]));
    expect(store.proxy.requests.filter((path) => path.includes('search')).length).toBeGreaterThanOrEqual(3);
  });

  it('gives up on a read after three attempts', async () => {
    const proxy = await cluster.proxy();
    for (const _ of range(4)) proxy.next('/', badGateway);
    await expect(connectTo(proxy.url).request('GET', '/')).rejects.toThrow(/502/);
    expect(proxy.requests).toHaveLength(3);
  });

  it.each([
    ['a cut socket', cut],
    ['a 502', badGateway],
  ])('does not repeat a write after %s', async (_, fault) => {
    const [store] = await cluster.ready(1);
    store.proxy.next('_bulk', (forward) => forward().then(fault));
    await expect(store.write([record()])).rejects.toThrow();
    expect(store.proxy.requests.filter((path) => path.includes('_bulk'))).toHaveLength(1);
  });

  it('sends to the next node a write that never connected', async () => {
    const proxy = await cluster.proxy();
    const urls = [proxy.url, `http://127.0.0.1:${await freePort()}`];
    // One of the two orders begins with the dead node.
    for (const order of [urls, urls.toReversed()]) {
      await connectTo(order.join()).request('POST', `${cluster.events}/_refresh`, { once: true });
    }
    expect(proxy.requests).toHaveLength(2);
  });

  it('keeps the path of a URL', async () => {
    const proxy = await cluster.proxy();
    expect(await connectTo(`${proxy.url}/_cluster/`).request('GET', '/health?local=true')).toHaveProperty('status');
  });

  it('fails the requests in flight when it is closed, also those that wait for a socket', async () => {
    const proxy = await cluster.proxy();
    const connection = connectTo(proxy.url);
    const gates = range(64).map(() => proxy.hold('/held', 'before'));
    const requests = Promise.allSettled(range(70).map(() => connection.request('GET', '/held')));
    await Promise.all(gates.map(({ reached }) => reached));
    await connection.close();
    expect(new Set((await requests).map(({ reason }) => reason.message))).toEqual(
      new Set(['the connection to OpenSearch is closed']),
    );
    expect(proxy.requests.filter((path) => path === '/held')).toHaveLength(64);
  });
});
