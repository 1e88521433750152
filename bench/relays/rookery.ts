// Rookery in either mode, with its defaults apart from RATE_LIMITS=off.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Bus } from '../../lib/bus/bus.ts';
import { openRedisBus } from '../../lib/bus/redis/index.ts';
import { coreSections, parseSettings } from '../../lib/config/config.ts';
import { createLogger } from '../../lib/log.ts';
import { Child } from '../../tools/servers/child.ts';
import { startOpenSearch } from '../../tools/servers/opensearch.ts';
import { freePort } from '../../tools/servers/ports.ts';
import { startRedis } from '../../tools/servers/redis.ts';
import { startRedisCluster } from '../../tools/servers/redis-cluster.ts';
import type { Server } from '../../tools/servers/server.ts';
import { fetchMetrics } from './metrics.ts';
import { type Contender, type Relay, secondsTaken } from './relay.ts';

const OWN_COMMAND = fileURLToPath(new URL('../../scripts/rookery.js', import.meta.url));

export interface RookeryOptions {
  env: Record<string, string>;
  nodeArgs: string[];
  opensearchHeap: string;
  /** The built `rookery` command of another checkout. */
  command?: string;
}

export interface Topology {
  gateways: number;
  /** More than one make a Redis Cluster. */
  masters: number;
}

export const ONE_REDIS: Topology = { gateways: 1, masters: 1 };
export const REDIS_CLUSTER: Topology = { gateways: 3, masters: 3 };

interface Redis {
  url: string;
  nodes: { pid?: number }[];
  destroy(): Promise<void>;
}

export type WorkerRole = 'validator' | 'storage';

export interface Worker {
  role: string;
  child: Child;
  /** Serves /health and /metrics. */
  monitorUrl: string;
}

/** Runs `rookery` in a folder of its own, where no .env of the user's applies. */
class Launcher {
  readonly env: NodeJS.ProcessEnv;
  private readonly folder: string;
  private readonly nodeArgs: string[];

  constructor(folder: string, port: number, options: RookeryOptions) {
    this.folder = folder;
    this.nodeArgs = [...options.nodeArgs, options.command ?? OWN_COMMAND];
    const place = { HOST: '127.0.0.1', PORT: String(port), DATA_DIR: join(folder, 'data') };
    this.env = { PATH: process.env.PATH, RATE_LIMITS: 'off', ...options.env, ...place };
  }

  async worker(role: string, env: NodeJS.ProcessEnv = {}): Promise<Worker> {
    const port = await freePort();
    const monitorUrl = `http://127.0.0.1:${port}`;
    const child = new Child({
      name: `rookery ${role}`,
      file: process.execPath,
      args: [...this.nodeArgs, role],
      env: { ...this.env, ...env, METRICS_PORT: String(port) },
      cwd: this.folder,
      logFile: join(this.folder, `${role}.log`),
      isReady: async () => ((await (await fetch(`${monitorUrl}/health`)).json()) as { status: string }).status === 'ok',
    });
    return { role, child, monitorUrl };
  }

  async run(args: string[]): Promise<string> {
    const options = { env: this.env, cwd: this.folder, maxBuffer: 1 << 26 };
    return (await promisify(execFile)(process.execPath, [...this.nodeArgs, ...args], options)).stdout;
  }
}

async function createEmbedded(folder: string, options: RookeryOptions): Promise<Relay> {
  const port = await freePort();
  const launcher = new Launcher(folder, port, options);
  const { child, monitorUrl } = await launcher.worker('start');
  return {
    url: `ws://127.0.0.1:${port}`,
    dataDir: launcher.env.DATA_DIR,
    start: () => child.start(),
    stop: () => child.stop(),
    restart: () => child.stop().then(() => child.start()),
    processes: () => ({ relay: child.pid ? [child.pid] : [] }),
    metrics: () => Promise.all([fetchMetrics(monitorUrl)]),
    run: (args) => launcher.run(args),
    import: (file) => secondsTaken(() => launcher.run(['import', file])),
  };
}

/** Gateways, validators and storage workers, each a process as in a deployment, on servers of their own. */
export class Cluster implements Relay {
  readonly url: string;
  readonly urls: string[];
  readonly dataDir: string;
  readonly workers: Worker[] = [];
  private readonly folder: string;
  private readonly options: RookeryOptions;
  private readonly launcher: Launcher;
  private readonly masters: number;
  private redis?: Redis;
  private opensearch?: Server;

  constructor(folder: string, ports: number[], masters: number, options: RookeryOptions) {
    this.urls = ports.map((port) => `ws://127.0.0.1:${port}`);
    this.url = this.urls[0] as string;
    this.masters = masters;
    this.dataDir = join(folder, 'opensearch', 'data');
    this.folder = folder;
    this.options = options;
    this.launcher = new Launcher(folder, ports[0] as number, options);
  }

  /** The workers' variables, which name the servers once it has started. */
  get env(): NodeJS.ProcessEnv {
    return this.launcher.env;
  }

  async start(): Promise<void> {
    if (this.opensearch) return;
    this.redis = await this.startRedis();
    this.opensearch = await startOpenSearch({
      dir: join(this.folder, 'opensearch'),
      heap: this.options.opensearchHeap,
    });
    Object.assign(this.launcher.env, { REDIS_URL: this.redis.url, OPENSEARCH_URL: this.opensearch.url });
    if (this.masters > 1) this.launcher.env.REDIS_CLUSTER = 'true';
    await this.run(['migrate']);
    const { NUM_RELAY_WORKERS = '2', NUM_STORAGE_WORKERS = '1' } = this.options.env;
    await this.add('storage', Number(NUM_STORAGE_WORKERS));
    await this.add('validator', Number(NUM_RELAY_WORKERS));
    await this.launch(this.urls.map((url) => this.launcher.worker('gateway', { PORT: new URL(url).port })));
  }

  add(role: WorkerRole | 'gateway', count: number, env?: NodeJS.ProcessEnv): Promise<Worker[]> {
    return this.launch(Array.from({ length: count }, () => this.launcher.worker(role, env)));
  }

  async remove(workers: Worker[]): Promise<void> {
    for (const worker of workers) this.workers.splice(this.workers.indexOf(worker), 1);
    await Promise.all(workers.map(({ child }) => child.stop()));
  }

  async stop(): Promise<void> {
    for (const { child } of this.workers.splice(0).toReversed()) await child.stop();
    await Promise.all([this.redis?.destroy(), this.opensearch?.destroy()]);
  }

  /** Only the gateway holds anything for a connection. */
  async restart(): Promise<void> {
    const gateway = this.workers.find(({ role }) => role === 'gateway');
    await gateway?.child.stop();
    await gateway?.child.start();
  }

  processes(): Record<string, number[]> {
    const of = (wanted: string): number[] =>
      this.workers.flatMap(({ role, child }) => (role === wanted && child.pid ? [child.pid] : []));
    const masters = (this.redis?.nodes ?? []).map(({ pid }, index) => [
      this.masters > 1 ? `Redis ${index + 1}` : 'Redis',
      pid ? [pid] : [],
    ]);
    return {
      gateway: of('gateway'),
      validators: of('validator'),
      storage: of('storage'),
      ...Object.fromEntries(masters),
      OpenSearch: this.opensearch?.pid ? [this.opensearch.pid] : [],
    };
  }

  metrics(): Promise<string[]> {
    return Promise.all(this.workers.map(({ monitorUrl }) => fetchMetrics(monitorUrl)));
  }

  /** Whether the scores lag behind the writes. Every release keeps this cursor. */
  async hasBacklog(): Promise<boolean> {
    const read = async <T>(path: string): Promise<T> =>
      (await fetch(`${this.opensearch?.url}/${this.launcher.env.OPENSEARCH_INDEX ?? 'rookery'}-${path}`)).json() as T;
    type Copy = { routing: { primary: boolean }; seq_no: { max_seq_no: number } };
    const { indices } = await read<{ indices: Record<string, { shards: Record<number, Copy[]> }> }>(
      'events/_stats/docs?level=shards',
    );
    const { _source: cursor } = await read<{ _source?: { done: number[] } }>('state/_doc/upkeep-cursor');
    return Object.entries(Object.values(indices)[0]?.shards ?? {}).some(([shard, copies]) =>
      copies.some(({ routing, seq_no }) => routing.primary && seq_no.max_seq_no > (cursor?.done[Number(shard)] ?? -1)),
    );
  }

  /** The flush empties the translog, and the refresh lets go of segments that were merged away. It forces no merge. */
  async flush(): Promise<void> {
    for (const step of ['_refresh', '_flush', '_refresh']) {
      const response = await fetch(`${this.opensearch?.url}/${step}`, { method: 'POST' });
      const body = await response.text();
      if (!response.ok) throw new Error(`OpenSearch refused ${step}: ${body}`);
    }
  }

  run(args: string[]): Promise<string> {
    return this.launcher.run(args);
  }

  /** Joins the workers' bus. The caller closes it. */
  openBus(): Promise<Bus> {
    return openRedisBus(parseSettings(coreSections, this.launcher.env), createLogger('error', 'bench'));
  }

  private async launch(prepared: Promise<Worker>[]): Promise<Worker[]> {
    const added = await Promise.all(prepared);
    this.workers.push(...added);
    await Promise.all(added.map(({ child }) => child.start()));
    return added;
  }

  private async startRedis(): Promise<Redis> {
    if (this.masters > 1) return startRedisCluster({ masters: this.masters, replicas: 0 });
    const server = await startRedis({ dir: join(this.folder, 'redis') });
    return { url: server.url, nodes: [server], destroy: () => server.destroy() };
  }
}

export function embedded(options: RookeryOptions): Contender {
  return { name: 'embedded', create: (folder) => createEmbedded(folder, options) };
}

export function cluster(name: string, { gateways, masters }: Topology, options: RookeryOptions): Contender {
  const create = async (folder: string): Promise<Relay> => {
    const ports: number[] = [];
    while (ports.length < gateways) ports.push(await freePort());
    return new Cluster(folder, ports, masters, options);
  };
  return { name, store: options.command ? name : 'cluster', isReference: options.command !== undefined, create };
}
