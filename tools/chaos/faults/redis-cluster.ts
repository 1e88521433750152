import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { oppositeKey, redisKey, slotOf } from '../../../lib/redis/keys.ts';
import { redisCommand, startClusterNode, untilFormed } from '../../servers/redis-cluster.ts';
import { masterOfSlot, moveSlots, replicaOf, slotsInUse } from '../../servers/redis-slots.ts';
import type { Server } from '../../servers/server.ts';
import type { RedisClusterRig } from '../rigs.ts';
import type { Fault } from '../stage.ts';
import { until } from '../until.ts';

const RELAY = { REDIS_PREFIX: 'rookery', REDIS_CLUSTER: true };
const LOG_SLOT = slotOf(redisKey(RELAY, 'log'));
const JOURNAL_SLOT = slotOf(oppositeKey(RELAY, 'journal'));
/** One slot of each of the three masters. */
const SAMPLE_SLOTS = [0, 8192, 16_383];

async function otherSlot({ redises }: RedisClusterRig): Promise<number> {
  const ordering = [await masterOfSlot(redises, LOG_SLOT), await masterOfSlot(redises, JOURNAL_SLOT)];
  for (const slot of SAMPLE_SLOTS) if (!ordering.includes(await masterOfSlot(redises, slot))) return slot;
  throw new Error('every master has the log or the journal');
}

/** Kills a slot's master after its replica has missed its last writes, and brings it back as a replica. */
async function failOver({ redises }: RedisClusterRig, slot: number): Promise<void> {
  const master = await masterOfSlot(redises, slot);
  if (!(await until(async () => (await replicaOf(redises, master)) !== undefined, 60_000))) {
    throw new Error('the master has no replica to promote');
  }
  const replica = (await replicaOf(redises, master)) as Server;
  await redisCommand(replica, 'CONFIG', 'SET', 'masteruser', 'nobody', 'masterauth', 'wrong');
  await redisCommand(master, 'CLIENT', 'KILL', 'TYPE', 'replica');
  await sleep(500);
  await master.stop('SIGKILL');
  await redisCommand(replica, 'CONFIG', 'SET', 'masteruser', '', 'masterauth', '');
  if (!(await until(async () => (await masterOfSlot(redises, slot)) === replica, 60_000))) {
    throw new Error('no failover happened');
  }
  await master.start();
}

export const redisClusterFaults: Fault<RedisClusterRig>[] = [
  { name: 'kill-log-master', inject: (rig) => failOver(rig, LOG_SLOT) },
  { name: 'kill-journal-master', inject: (rig) => failOver(rig, JOURNAL_SLOT) },
  { name: 'kill-queue-master', inject: async (rig) => failOver(rig, await otherSlot(rig)) },
  {
    name: 'wipe-queue-master',
    async inject(rig) {
      await redisCommand(await masterOfSlot(rig.redises, await otherSlot(rig)), 'FLUSHALL');
    },
  },
  {
    // A new master takes every slot that holds a stream, the log's and the journal's among them.
    name: 'reshard',
    async inject({ redises, relay, defer }, scene) {
      const added = await startClusterNode(redises, { dir: join(relay.dir, `redis-added-${redises.length}`) });
      defer(() => added.stop('SIGKILL'));
      redises.push(added);
      await untilFormed(redises);
      const slots = await slotsInUse(redises);
      await moveSlots(redises, slots, added);
      scene.note(`${slots.length} slots moved`);
    },
  },
];
