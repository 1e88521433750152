import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { startOpenSearch, startOpenSearchCluster } from '../servers/opensearch.ts';
import { TcpProxy } from '../servers/proxy.ts';
import { startRedis, startSentinel } from '../servers/redis.ts';
import { startRedisCluster } from '../servers/redis-cluster.ts';
import type { Server } from '../servers/server.ts';
import { Relay, type Role } from './relay.ts';
import type { Defer, Rig } from './stage.ts';

export const MASTER_NAME = 'relay';
/** Short enough that a few dozen slow requests fill it. */
export const WRITE_QUEUE_SIZE = 40;

export interface ClusterRig extends Rig {
  redis: Server;
  opensearch: Server;
  /** The relay reaches its servers through these. */
  redisPath: TcpProxy;
  opensearchPath: TcpProxy;
}

export interface ReplicatedRig extends Rig {
  redises: Server[];
  sentinel: Server;
  nodes: Server[];
}

export interface RedisClusterRig extends Rig {
  /** Masters and replicas. */
  redises: Server[];
  defer: Defer;
}

export async function opensearchRequest<T>(server: Server, method: string, path: string, body?: unknown): Promise<T> {
  const response = await fetch(server.url + path, {
    method,
    headers: { 'content-type': 'application/json' },
    body: typeof body === 'object' ? JSON.stringify(body) : (body as string | undefined),
  });
  if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
  return (await response.json()) as T;
}

async function own(starting: Promise<Server>, defer: Defer): Promise<Server> {
  const server = await starting;
  defer(() => server.stop('SIGKILL'));
  return server;
}

async function pathTo(server: Server, defer: Defer): Promise<TcpProxy> {
  const proxy = await TcpProxy.start(server.port);
  defer(() => proxy.close());
  return proxy;
}

async function startWorkers(dir: string, defer: Defer, env: NodeJS.ProcessEnv): Promise<Relay> {
  const relay = new Relay(dir, { OPENSEARCH_SHARDS: '2', ...env });
  defer(() => relay.stop());
  await relay.run('migrate');
  const roles: Role[] = ['storage', 'storage', 'validator', 'validator', 'gateway', 'gateway'];
  await Promise.all(roles.map((role) => relay.add(role)));
  return relay;
}

export async function startCluster(dir: string, defer: Defer, env: NodeJS.ProcessEnv = {}): Promise<ClusterRig> {
  const redis = await own(startRedis({ dir: join(dir, 'redis') }), defer);
  const settings = { 'thread_pool.write.queue_size': WRITE_QUEUE_SIZE };
  const opensearch = await own(startOpenSearch({ dir: join(dir, 'opensearch'), shortLived: true, settings }), defer);
  const [redisPath, opensearchPath] = [await pathTo(redis, defer), await pathTo(opensearch, defer)];
  const relay = await startWorkers(dir, defer, {
    REDIS_URL: `redis://127.0.0.1:${redisPath.port}`,
    OPENSEARCH_URL: `http://127.0.0.1:${opensearchPath.port}`,
    ...env,
  });
  return { relay, redis, opensearch, redisPath, opensearchPath };
}

export async function startReplicated(dir: string, defer: Defer): Promise<ReplicatedRig> {
  const master = await own(startRedis({ dir: join(dir, 'redis-1') }), defer);
  const config = [`replicaof 127.0.0.1 ${master.port}`];
  const replica = await own(startRedis({ dir: join(dir, 'redis-2'), config }), defer);
  const nodes = await startOpenSearchCluster(3, { dir: join(dir, 'opensearch'), heap: '768m', shortLived: true });
  for (const node of nodes) defer(() => node.stop('SIGKILL'));
  const sentinel = await own(startSentinel(MASTER_NAME, master.port, { dir: join(dir, 'sentinel') }), defer);
  const relay = await startWorkers(dir, defer, {
    REDIS_URL: `redis://${MASTER_NAME}`,
    REDIS_SENTINELS: `127.0.0.1:${sentinel.port}`,
    OPENSEARCH_URL: nodes.map(({ url }) => url).join(','),
    OPENSEARCH_REPLICAS: '1',
  });
  return { relay, redises: [master, replica], sentinel, nodes };
}

export async function startOnRedisCluster(dir: string, defer: Defer): Promise<RedisClusterRig> {
  const { url, nodes } = await startRedisCluster({ masters: 3, replicas: 1, dir: join(dir, 'redis') });
  for (const node of nodes) defer(() => node.stop('SIGKILL'));
  const opensearch = await own(startOpenSearch({ dir: join(dir, 'opensearch'), shortLived: true }), defer);
  const relay = await startWorkers(dir, defer, {
    REDIS_URL: url,
    REDIS_CLUSTER: 'true',
    OPENSEARCH_URL: opensearch.url,
  });
  return { relay, redises: nodes, defer };
}

export async function startEmbedded(
  dir: string,
  defer: Defer,
  wrapper: string[] = [],
  env: NodeJS.ProcessEnv = {},
): Promise<Rig> {
  const relay = new Relay(dir, { DATA_DIR: join(dir, 'data'), NUM_GATEWAYS: '2', ...env });
  mkdirSync(join(dir, 'data'));
  defer(() => relay.stop());
  await relay.add('start', wrapper);
  return { relay };
}
