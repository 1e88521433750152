import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { monotonicNow } from '../../lib/clock.ts';
import { freePort } from './ports.ts';
import { type RedisOptions, startRedis } from './redis.ts';
import type { Server } from './server.ts';

const SLOTS = 16_384;
const FORMING_TIMEOUT = 60_000;

export interface RedisClusterOptions extends Omit<RedisOptions, 'port'> {
  masters?: number;
  /** For each master. */
  replicas?: number;
}

export interface RedisCluster {
  name: string;
  /** Of the first node. */
  url: string;
  /** The masters, and then the replicas in their masters' order. */
  nodes: Server[];
  destroy(): Promise<void>;
}

/** Runs one command on one server. */
export async function redisCommand(
  server: Pick<Server, 'url'>,
  command: string,
  ...args: (string | number)[]
): Promise<unknown> {
  const redis = new Redis(server.url, { protocol: 2, retryStrategy: null }).on('error', () => {});
  return redis.call(command, ...args).finally(() => redis.disconnect());
}

async function waitFor(nodes: Server[], command: [string, string], isDone: (text: string) => boolean): Promise<void> {
  const deadline = monotonicNow() + FORMING_TIMEOUT;
  for (const node of nodes) {
    while (!isDone(String(await redisCommand(node, ...command)))) {
      if (monotonicNow() > deadline) throw new Error(`Redis Cluster did not form. A node's output:\n${node.output}`);
      await sleep(50);
    }
  }
}

/** Starts a node that has no slots yet, and introduces it to `others`. */
export async function startClusterNode(others: Server[], options: RedisOptions = {}): Promise<Server> {
  const busPort = await freePort();
  const config = [
    'cluster-enabled yes',
    `cluster-port ${busPort}`,
    'cluster-node-timeout 3000',
    'cluster-require-full-coverage no',
    ...(options.config ?? []),
  ];
  const node = await startRedis({ ...options, config });
  for (const other of others) await redisCommand(other, 'CLUSTER', 'MEET', '127.0.0.1', node.port, busPort);
  return node;
}

/** Waits until each of the nodes knows all of them, and serves. */
export async function untilFormed(nodes: Server[]): Promise<void> {
  const knowsAll = (text: string): boolean => text.trim().split('\n').length === nodes.length;
  await waitFor(nodes, ['CLUSTER', 'NODES'], (text) => knowsAll(text) && !text.includes('handshake'));
  await waitFor(nodes, ['CLUSTER', 'INFO'], (text) => /state:ok.*slots_ok:16384/s.test(text));
}

/** Starts a Redis Cluster on loopback ports, with its slots shared evenly. */
export async function startRedisCluster(options: RedisClusterOptions = {}): Promise<RedisCluster> {
  const { masters = 3, replicas = 0, dir, config } = options;
  const nodes: Server[] = [];
  const destroy = async (): Promise<void> => {
    await Promise.all(nodes.map((node) => node.destroy()));
  };
  const boundary = (index: number): number => Math.round((index * SLOTS) / masters);
  try {
    for (let index = 0; index < masters * (1 + replicas); index++) {
      const node = await startClusterNode(nodes, { config, dir: dir && join(dir, `node-${index + 1}`) });
      nodes.push(node);
      if (index < masters)
        await redisCommand(node, 'CLUSTER', 'ADDSLOTSRANGE', boundary(index), boundary(index + 1) - 1);
    }
    await untilFormed(nodes);
    const followers = nodes.slice(masters);
    for (const [index, node] of followers.entries()) {
      const id = await redisCommand(nodes[index % masters] as Server, 'CLUSTER', 'MYID');
      await redisCommand(node, 'CLUSTER', 'REPLICATE', String(id));
    }
    await waitFor(followers, ['INFO', 'replication'], (text) => text.includes('master_link_status:up'));
    await waitFor(nodes, ['CLUSTER', 'NODES'], (text) => text.split('slave').length - 1 === followers.length);
  } catch (error) {
    await destroy();
    throw error;
  }
  return { name: 'Redis Cluster', url: (nodes[0] as Server).url, nodes, destroy };
}
