import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { Connection } from '../../../../lib/store/opensearch/connection.ts';
import { IndexClient } from '../../../../lib/store/opensearch/index-client.ts';
import { parseConfig } from '../../../../scripts/config.ts';
import { lacks } from '../../../deploy/support.ts';
import { author, now, randomHex } from '../../../support/events.ts';
import { describeRelay, hasCluster } from '../../../support/relay.ts';
import { range } from '../../bus/support.ts';
import { startNginx } from './nginx.ts';
import { find, idsIn, record, settle, useIndices } from './support.ts';

const OVERSIZED = { accepted: false, reason: "invalid: this event is too large for the relay's database" };

const PATIENCE = 90_000;

/** A batch that outlasts its lease is written twice, so an accepted event may be called a duplicate. */
async function publish(client, event) {
  client.send('EVENT', event);
  const [, , accepted, reason] = await client.take(([verb, id]) => verb === 'OK' && id === event.id, PATIENCE);
  return accepted || reason;
}

/** Three bytes a character. */
const chinese = (bytes) => '春眠不觉晓处处闻啼鸟'.repeat(bytes / 30);

describe.skipIf(!hasCluster || lacks('nginx'))('OpenSearch store behind a limit on the size of requests', () => {
  const cluster = useIndices();

  async function limitedTo(size) {
    const nginx = await startNginx(`client_max_body_size ${size};`);
    onTestFinished(nginx.close);
    return { nginx, store: await cluster.open({ OPENSEARCH_URL: nginx.url }) };
  }

  it('splits a bulk request, and remembers the size that fits', async () => {
    const { nginx, store } = await limitedTo('256k');
    const batches = range(2).map(() => range(20).map(() => record({ content: chinese(30_000) })));
    expect(await store.write(batches[0])).toEqual(batches[0].map(() => 'stored'));
    const refusals = nginx.refusals('_bulk');
    expect(refusals).toBeGreaterThan(0);
    expect(await store.write(batches[1])).toEqual(batches[1].map(() => 'stored'));
    expect(nginx.refusals('_bulk')).toBe(refusals);
    expect(await find(store, { ids: idsIn(batches.flat()) })).toHaveLength(40);
  });

  it('splits a multi-get and a multi-search in order, and fails only a search that cannot fit', async () => {
    const { nginx } = await limitedTo('2k');
    const connection = new Connection(parseConfig({ ...cluster.env, OPENSEARCH_URL: nginx.url }));
    onTestFinished(() => connection.close());
    const newClient = () => new IndexClient(connection, `${cluster.env.OPENSEARCH_INDEX}-state`, 1, 1);
    const ids = range(60).map(() => randomHex());
    await newClient().bulk(
      ids.map((id) => ({ type: 'index', id, document: { key: id } })),
      true,
    );

    expect((await newClient().get(ids)).map(({ _source }) => _source.key)).toEqual(ids);
    expect(nginx.refusals('_mget')).toBeGreaterThan(0);

    const searches = ids.map((id, place) => ({ query: { ids: { values: place === 7 ? ids : [id] } } }));
    const replies = await newClient().searchEach(searches);
    expect(replies.map((reply) => reply.status === 413 || reply.hits.hits[0]._id)).toEqual(ids.with(7, true));
  });

  it('refuses by itself an event that can never fit, and keeps the version that it would replace', async () => {
    const { store } = await limitedTo('64k');
    const pubkey = randomHex();
    const profile = (created_at, content) => record({ kind: 0, pubkey, created_at, content });
    const huge = chinese(300_000);
    const batch = [record(), record({ content: huge }), profile(1, 'small'), profile(2, huge), record()];
    expect(await store.write(batch)).toEqual(['stored', OVERSIZED, 'stored', OVERSIZED, 'stored']);
    expect(new Set(await find(store, { ids: idsIn(batch) }))).toEqual(new Set(idsIn([batch[0], batch[2], batch[4]])));
  });

  it('goes on around a stored event that no longer fits', async () => {
    const [pubkey, tags] = [randomHex(), [['d', 'article']]];
    const version = (created_at, content) => record({ kind: 30023, pubkey, tags, created_at, content });
    const [article, note] = [version(now(), chinese(300_000)), record()];
    await (await cluster.open()).write([article]);
    const { store } = await limitedTo('64k');
    const deletion = record({ kind: 5, pubkey, created_at: 10, tags: [['a', `30023:${pubkey}:article`]] });
    const likes = [article, note].map(({ event }) => record({ kind: 7, content: '+', tags: [['e', event.id]] }));

    expect(await store.write([article, note])).toEqual(['duplicate', 'stored']);
    expect(await store.write([deletion, ...likes])).toEqual(['stored', 'stored', 'stored']);
    await store.write([version(5, 'deleted')]);
    await settle(store);
    expect(await find(store, { kinds: [30023], authors: [pubkey] })).toEqual(idsIn([article]));
  });
});

describe.skipIf(lacks('nginx'))('under a limit of 10 MiB', () => {
  let nginx = null;
  afterAll(() => nginx?.close());
  async function env() {
    nginx = await startNginx('client_max_body_size 10m;');
    // Finding the words of the articles takes seconds of CPU, and this is no test of speed.
    return { OPENSEARCH_URL: nginx.url, WRITE_TIMEOUT: String(PATIENCE / 1000) };
  }

  describeRelay('a relay', { workers: 1, targets: ['cluster'], env }, (relay) => {
    it("stores 30 Chinese articles of 495 kB, and a bystander's notes meanwhile", { timeout: PATIENCE }, async () => {
      const { writer, reader: bystander } = await relay().pair();
      const [poet, other] = [author(), author()];
      const articles = range(30).map((n) =>
        poet.sign({ kind: 30023, tags: [['d', `${n}`]], content: chinese(495_000) }),
      );
      let isDone = false;
      const answers = Promise.all(articles.map((article) => publish(writer, article))).finally(() => {
        isDone = true;
      });
      do expect(await publish(bystander, other.sign())).toBe(true);
      while (!isDone);
      expect(await answers).toEqual(articles.map(() => true));
      expect(nginx.refusals('_bulk')).toBe(0);
      expect((await bystander.count({ authors: [poet.pubkey] })).count).toBe(30);
      expect(await bystander.query({ ids: [articles[29].id] })).toEqual([articles[29]]);
    });
  });
});
