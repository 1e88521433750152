import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { Redis } from 'ioredis';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { monotonicNow } from '../../../../lib/clock.ts';
import { createLogger } from '../../../../lib/log.ts';
import { idOfJson, serializeEvent } from '../../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../../lib/nostr/visibility.ts';
import { redisKey } from '../../../../lib/redis/keys.ts';
import { migrateOpenSearch, openOpenSearchStore } from '../../../../lib/store/opensearch/index.ts';
import { FORMAT } from '../../../../lib/store/opensearch/mappings.ts';
import { parseConfig } from '../../../../scripts/config.ts';
import { now, randomHex } from '../../../support/events.ts';
import { clusterEnvironment, dropCluster } from '../../../support/relay.ts';

export const log = createLogger('silent', 'test');
export const NODE = process.env.TEST_OPENSEARCH_URL?.split(',')[0];

/** A store checks neither id nor signature. */
export function record({ id = randomHex(), pubkey = randomHex(), created_at = now(), kind = 1, ...rest } = {}) {
  const event = {
    id,
    pubkey,
    created_at,
    kind,
    tags: rest.tags ?? [],
    content: rest.content ?? '',
    sig: '0'.repeat(128),
  };
  return { event, json: serializeEvent(event), vanish: kind === 62 };
}

export const deletionOf = ({ event }, pubkey = event.pubkey) => record({ kind: 5, pubkey, tags: [['e', event.id]] });
export const idsIn = (records) => records.map(({ event }) => event.id);
export const reading = (more = {}) => ({ visibility: SEE_ALL, now: now(), deadline: monotonicNow() + 30_000, ...more });

export async function find(store, filter, options = {}) {
  return (await store.query([{ limit: 5000, ...filter }], reading(options))).events.map(idOfJson);
}

export async function countOf(store, ...filters) {
  return (await store.count(filters, reading())).count;
}

export async function settle(store, at = now()) {
  while (await store.upkeep(at));
}

/** A request straight to the test server. */
export async function call(method, path, body) {
  const headers = { 'content-type': 'application/json' };
  return (await fetch(NODE + path, { method, headers, body: body && JSON.stringify(body) })).json();
}

/** Stands between a store and the real OpenSearch, to hold, fail or alter single requests. */
export class Middleman {
  requests = [];
  #rules = [];

  static async start({ tls, authorization } = {}) {
    const proxy = new Middleman();
    const handle = (request, response) => {
      if (authorization && request.headers.authorization !== authorization) response.writeHead(401).end('Unauthorized');
      else proxy.#relay(request, response).catch(() => response.destroy());
    };
    proxy.server = (tls ? createTlsServer(tls, handle) : createServer(handle)).listen(0, '127.0.0.1');
    await once(proxy.server, 'listening');
    proxy.url = `${tls ? 'https' : 'http'}://127.0.0.1:${proxy.server.address().port}`;
    return proxy;
  }

  /** Hands the next request whose path has `part` to `rule(forward, body)`. A rule that throws cuts the socket. */
  next(part, rule) {
    this.#rules.push({ part, rule });
  }

  /** Holds the next such request `before` or `after` OpenSearch has done it. */
  hold(part, when) {
    const gate = {};
    const released = new Promise((resolve) => Object.assign(gate, { release: resolve }));
    gate.reached = new Promise((reached) => {
      this.next(part, async (forward) => {
        const reply = when === 'after' ? await forward() : undefined;
        reached();
        await released;
        return reply ?? forward();
      });
    });
    return gate;
  }

  /** OpenSearch does the next write, and the writer never hears of it: as if it had been killed. */
  loseNextBulkReply(part = '_bulk') {
    this.next(part, async (forward) => {
      await forward();
      throw new Error('cut');
    });
  }

  async #relay(request, response) {
    // Latin-1 keeps every byte of a binary body.
    const encoding = request.headers['content-type'] === 'application/smile' ? 'latin1' : 'utf8';
    const body = Buffer.concat(await request.toArray()).toString(encoding);
    this.requests.push(request.url);
    const forward = async (text = body) => {
      const headers = { 'content-type': request.headers['content-type'], accept: 'application/json' };
      const reply = await fetch(NODE + request.url, {
        method: request.method,
        headers,
        body: text ? Buffer.from(text, encoding) : undefined,
      });
      return { status: reply.status, json: await reply.json() };
    };
    const place = this.#rules.findIndex(({ part }) => request.url.includes(part));
    const { status, json } = await (place < 0 ? forward() : this.#rules.splice(place, 1)[0].rule(forward, body));
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(json));
  }

  close() {
    this.server.close();
    this.server.closeAllConnections();
  }
}

/** Indices for one suite. Stores and proxies made through the result are closed after each test. */
export function useIndices(settings = {}) {
  const env = { ...clusterEnvironment(), ...settings };
  const opened = [];
  const cluster = {
    env,
    /** The path by which stores address the events index. */
    events: `/${env.OPENSEARCH_INDEX}-events-v${FORMAT}-own`,
    key: (name) => redisKey(env, `journal:${env.OPENSEARCH_INDEX}:${name}`),
    async open(changes = {}) {
      const store = await openOpenSearchStore(parseConfig({ ...env, ...changes }), log);
      opened.push(store);
      return store;
    },
    async proxy(options) {
      const proxy = await Middleman.start(options);
      opened.push(proxy);
      return proxy;
    },
    /** Stores that have begun their epoch and caught up, so that what follows causes no refresh. */
    async ready(count, changes = {}) {
      const proxies = await Promise.all(Array.from({ length: count }, () => cluster.proxy()));
      const stores = await Promise.all(proxies.map(({ url }) => cluster.open({ ...changes, OPENSEARCH_URL: url })));
      for (const store of [...stores, ...stores]) await find(store, { limit: 0 });
      for (const proxy of proxies) proxy.requests = [];
      return stores.map((store, place) => Object.assign(store, { proxy: proxies[place] }));
    },
  };
  beforeAll(async () => {
    await migrateOpenSearch(parseConfig(env), log);
    // Only the store's own refreshes may make a test pass.
    await call('PUT', `${cluster.events}/_settings`, { refresh_interval: -1 });
    cluster.redis = new Redis(env.REDIS_URL);
  });
  afterEach(async () => {
    await Promise.all(opened.splice(0).map((each) => each.close()));
    // A lease that is left over would turn the next test's upkeep away.
    await cluster.redis.del(cluster.key('upkeep'));
  });
  afterAll(async () => {
    cluster.redis?.disconnect();
    await dropCluster(env);
  });
  return cluster;
}
