import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, afterEach, beforeAll, describe, vi } from 'vitest';
import { freePort } from '../../tools/servers/ports.ts';
import { TestClient } from './client.ts';
import { randomHex } from './events.ts';

export const COMMAND = fileURLToPath(new URL('../../dist/scripts/rookery.js', import.meta.url));
export const hasCluster = Boolean(process.env.TEST_REDIS_URL && process.env.TEST_OPENSEARCH_URL);
const hasRedisCluster = Boolean(process.env.TEST_REDIS_CLUSTER_URL && process.env.TEST_OPENSEARCH_URL);

/** Retries until `check` stops throwing. */
export const eventually = (check, timeout = 15_000) => vi.waitFor(check, { timeout, interval: 50 });

export { freePort };

/** Variables for a key prefix and indices of one's own on the test servers. `dropCluster` removes them. */
export function clusterEnvironment(target = 'cluster') {
  const name = `rookery-test-${randomHex(6)}`;
  return {
    REDIS_URL: process.env.TEST_REDIS_URL,
    ...(target === 'redis-cluster' && { REDIS_URL: process.env.TEST_REDIS_CLUSTER_URL, REDIS_CLUSTER: 'true' }),
    OPENSEARCH_URL: process.env.TEST_OPENSEARCH_URL,
    REDIS_PREFIX: name,
    OPENSEARCH_INDEX: name,
  };
}

/** Deletes this relay's Redis keys, as a wipe would, and leaves other tests' alone. */
export async function wipeRedis(env) {
  const { Cluster, Redis } = await import('ioredis');
  const isCluster = String(env.REDIS_CLUSTER) === 'true';
  const redis = isCluster ? new Cluster([env.REDIS_URL]) : new Redis(env.REDIS_URL);
  await redis.ping();
  for (const master of isCluster ? redis.nodes('master') : [redis]) {
    const keys = await master.keys(`*${env.REDIS_PREFIX}*`);
    // One command may not span slots.
    if (isCluster) await Promise.all(keys.map((key) => redis.del(key)));
    else if (keys.length > 0) await redis.del(keys);
  }
  redis.disconnect();
}

export async function dropCluster(env) {
  const [node] = env.OPENSEARCH_URL.split(',');
  const response = await fetch(new URL(`${env.OPENSEARCH_INDEX}*`, node), { method: 'DELETE' });
  if (!response.ok) throw new Error(`cannot drop the indices: ${await response.text()}`);
  await wipeRedis(env);
}

/** Starts `rookery` with only these variables. `output` collects what it prints; `exited` gives its exit code. */
export function spawnRookery(args, env, cwd = tmpdir(), wrapper = []) {
  const [file, ...rest] = [...wrapper, process.execPath, COMMAND, ...args];
  const child = spawn(file, rest, { cwd, env: { PATH: process.env.PATH, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text;
    });
  }
  child.stdin.on('error', () => {});
  return Object.assign(child, { output, exited: once(child, 'close').then(([code]) => code) });
}

/** Runs `rookery` to its end. Resolves to `{ code, stdout, stderr }`. */
export async function runRookery(args, env = {}, { input = '', cwd } = {}) {
  const child = spawnRookery(args, env, cwd);
  child.stdin.end(input);
  return { code: await child.exited, ...child.output };
}

/**
 * A real relay. `embedded` and `embedded-ws` run `rookery start`. `cluster` runs two gateways, and `workers`
 * validators and as many storage workers, each a process of its own. `redis-cluster` is the same on a Redis Cluster, and its `target`
 * reads `cluster`. `url` and `otherUrl` are the two gateways, or the one twice.
 */
export class TestRelay {
  processes = [];
  #clients = [];

  /** `env` may be a function of the relay, for values such as RELAY_URL that depend on its port. */
  static async start(name, env = {}, workers = 2) {
    const target = name === 'redis-cluster' ? 'cluster' : name;
    const relay = new TestRelay();
    relay.target = target;
    relay.workers = workers;
    relay.dir = mkdtempSync(join(tmpdir(), 'rookery-test-'));
    relay.ports = target === 'cluster' ? [await freePort(), await freePort()] : [await freePort()];
    relay.url = `ws://127.0.0.1:${relay.ports[0]}`;
    relay.otherUrl = `ws://127.0.0.1:${relay.ports.at(-1)}`;
    relay.httpUrl = relay.url.replace('ws', 'http');
    relay.otherHttpUrl = relay.otherUrl.replace('ws', 'http');
    relay.env = {
      HOST: '127.0.0.1',
      PORT: String(relay.ports[0]),
      DATA_DIR: join(relay.dir, 'data'),
      RATE_LIMITS: 'off',
      ...(target === 'embedded-ws' && { TRANSPORT: 'ws' }),
      ...(target === 'cluster' && clusterEnvironment(name)),
      ...(typeof env === 'function' ? await env(relay) : env),
    };
    try {
      if (target === 'cluster') {
        const { code, stderr } = await relay.run(['migrate']);
        if (code !== 0) throw new Error(`migrate failed: ${stderr}`);
      }
      await relay.launch();
    } catch (error) {
      await relay.destroy();
      throw error;
    }
    return relay;
  }

  /** Starts the processes on the same data and ports, with these changes to the environment. */
  async launch(changes = {}) {
    Object.assign(this.env, changes);
    const start = (role, env) => Object.assign(spawnRookery([role], { ...this.env, ...env }, this.dir), { role });
    this.processes =
      this.target === 'cluster'
        ? [
            ...['storage', 'validator'].flatMap((role) =>
              Array.from({ length: this.workers }, () => start(role, { METRICS_PORT: '0' })),
            ),
            ...this.ports.map((port) => start('gateway', { PORT: String(port) })),
          ]
        : [start('start')];
    const died = Promise.race(this.processes.map((child) => child.exited)).then(() => 'died');
    const ready = eventually(async () => {
      if (!this.processes.every((child) => child.output.stdout.includes('ready')))
        throw new Error(`not ready: ${this.logs}`);
      for (const url of [this.httpUrl, this.otherHttpUrl]) {
        const health = await fetch(`${url}/health`);
        if (!health.ok) throw new Error(`unhealthy: ${await health.text()}`);
      }
    }, 90_000);
    ready.catch(() => {});
    if ((await Promise.race([ready, died])) === 'died') throw new Error(`the relay exited: ${this.logs}`);
  }

  get logs() {
    return this.processes.map(({ output }) => output.stdout + output.stderr).join('');
  }

  /** Runs a `rookery` subcommand with this relay's configuration. */
  run(args, { env, input } = {}) {
    return runRookery(args, { ...this.env, ...env }, { input, cwd: this.dir });
  }

  async connect(url = this.url, options = {}) {
    const client = await TestClient.connect(url, options);
    this.#clients.push(client);
    return client;
  }

  /** A client on each gateway. */
  async pair() {
    return { writer: await this.connect(this.url), reader: await this.connect(this.otherUrl) };
  }

  closeClients() {
    for (const client of this.#clients.splice(0)) client.close();
  }

  /** Resolves to the exit codes. */
  stop(signal = 'SIGKILL') {
    for (const child of this.processes) child.kill(signal);
    return Promise.all(this.processes.map((child) => child.exited));
  }

  /** `kill -9`, a Redis wipe in the cluster, and a new start. */
  async crashAndRestart(changes = {}) {
    await this.stop();
    if (this.target === 'cluster') await wipeRedis(this.env);
    await this.launch(changes);
  }

  async destroy() {
    this.closeClients();
    await this.stop();
    if (this.target === 'cluster') await dropCluster(this.env);
    rmSync(this.dir, { recursive: true, force: true });
  }
}

/** TEST_TARGETS narrows a run, as in `TEST_TARGETS=embedded`. */
export function isAvailable(target) {
  const wanted = process.env.TEST_TARGETS?.split(',') ?? [target];
  const hasServers = { cluster: hasCluster, 'redis-cluster': hasRedisCluster };
  return wanted.includes(target) && (hasServers[target] ?? true);
}

/**
 * Runs a suite against one relay per target. `suite` gets a function that returns the running relay. If TEST_TARGETS
 * names `redis-cluster`, every suite for `cluster` runs on that too. Starting processes takes much of the suite's time,
 * so give `workers: 1` where the tests do not concern what workers share.
 */
export function describeRelay(title, { env = {}, targets = ['embedded', 'cluster'], workers = 2 }, suite) {
  const isNamed = targets.includes('cluster') && process.env.TEST_TARGETS?.split(',').includes('redis-cluster');
  for (const target of new Set(isNamed ? [...targets, 'redis-cluster'] : targets)) {
    describe.skipIf(!isAvailable(target))(`${title} (${target})`, () => {
      let relay = null;
      beforeAll(async () => {
        relay = await TestRelay.start(target, env, workers);
      });
      afterEach(() => relay?.closeClients());
      afterAll(() => relay?.destroy());
      suite(() => relay, target === 'redis-cluster' ? 'cluster' : target);
    });
  }
}
