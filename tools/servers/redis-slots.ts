// Finds and moves the slots of a Redis Cluster that `startRedisCluster` started.
import { slotOf } from '../../lib/redis/keys.ts';
import { redisCommand } from './redis-cluster.ts';
import type { Server } from './server.ts';

type SlotRange = [first: number, last: number, master: [host: string, port: number]];

const running = (nodes: Server[]): Server[] => nodes.filter(({ pid }) => pid !== undefined);
const idOf = async (node: Server): Promise<string> => String(await redisCommand(node, 'CLUSTER', 'MYID'));
const roleOf = async (node: Server): Promise<unknown[]> => (await redisCommand(node, 'ROLE')) as unknown[];

async function mastersIn(nodes: Server[]): Promise<Server[]> {
  const masters: Server[] = [];
  for (const node of running(nodes)) if ((await roleOf(node))[0] === 'master') masters.push(node);
  return masters;
}

export async function masterOfSlot(nodes: Server[], slot: number): Promise<Server> {
  const [witness] = await mastersIn(nodes);
  const ranges = (await redisCommand(witness as Server, 'CLUSTER', 'SLOTS')) as SlotRange[];
  const port = ranges.find(([first, last]) => first <= slot && slot <= last)?.[2][1];
  return nodes.find((node) => node.port === port) as Server;
}

/** A replica that has caught up with `master`. */
export async function replicaOf(nodes: Server[], master: Server): Promise<Server | undefined> {
  for (const node of running(nodes)) {
    const [role, , port, state] = await roleOf(node);
    if (role === 'slave' && port === master.port && state === 'connected') return node;
  }
  return undefined;
}

/** The slots that hold a stream. */
export async function slotsInUse(nodes: Server[]): Promise<number[]> {
  const slots = new Set<number>();
  for (const master of await mastersIn(nodes)) {
    const [, keys] = (await redisCommand(master, 'SCAN', 0, 'COUNT', 1e6, 'TYPE', 'stream')) as [string, string[]];
    for (const key of keys) slots.add(slotOf(key));
  }
  return [...slots];
}

/** Takes the same steps as `redis-cli --cluster reshard`. */
export async function moveSlots(nodes: Server[], slots: number[], target: Server): Promise<void> {
  const targetId = await idOf(target);
  for (const slot of slots) {
    const source = await masterOfSlot(nodes, slot);
    if (source === target) continue;
    await redisCommand(target, 'CLUSTER', 'SETSLOT', slot, 'IMPORTING', await idOf(source));
    await redisCommand(source, 'CLUSTER', 'SETSLOT', slot, 'MIGRATING', targetId);
    for (;;) {
      const keys = (await redisCommand(source, 'CLUSTER', 'GETKEYSINSLOT', slot, 10)) as string[];
      if (keys.length === 0) break;
      await redisCommand(source, 'MIGRATE', '127.0.0.1', target.port, '', 0, 10_000, 'KEYS', ...keys);
    }
    for (const master of new Set([target, source, ...(await mastersIn(nodes))])) {
      await redisCommand(master, 'CLUSTER', 'SETSLOT', slot, 'NODE', targetId);
    }
  }
}
