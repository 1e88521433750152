import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { redisCommand } from '../../servers/redis-cluster.ts';
import type { Server } from '../../servers/server.ts';
import { type ClusterRig, MASTER_NAME, type ReplicatedRig } from '../rigs.ts';
import type { Fault } from '../stage.ts';
import { until } from '../until.ts';

export const redisFaults: Fault<ClusterRig>[] = [
  {
    name: 'redis-restart',
    async inject({ redis }, scene) {
      await redis.stop('SIGKILL');
      await scene.expectOutage();
      await redis.start();
    },
  },
  {
    // It comes back with requests that were already carried out, and without the log's latest entries.
    name: 'redis-old-snapshot',
    async inject({ redis }) {
      await redisCommand(redis, 'SAVE');
      await sleep(2000);
      await redis.stop('SIGKILL');
      await redis.start();
      rmSync(join(redis.folder.path, 'dump.rdb'));
    },
  },
  {
    name: 'redis-wipe',
    short: true,
    async inject({ redis }) {
      await redisCommand(redis, 'FLUSHALL');
    },
  },
  {
    name: 'redis-cut',
    short: true,
    async inject({ redisPath }, scene) {
      redisPath.refuse();
      await scene.expectOutage();
      redisPath.restore();
    },
  },
  {
    name: 'redis-silent',
    async inject({ redisPath }, scene) {
      redisPath.silence();
      await scene.expectOutage();
      await sleep(6000);
      redisPath.restore();
    },
  },
  {
    name: 'redis-out-of-memory',
    async inject({ redis }, scene) {
      await redisCommand(redis, 'CONFIG', 'SET', 'maxmemory', 1);
      await scene.expectOutage();
      await sleep(2000);
      await redisCommand(redis, 'CONFIG', 'SET', 'maxmemory', 0);
    },
  },
];

async function masterOf({ sentinel, redises }: ReplicatedRig): Promise<Server | undefined> {
  const [, port] = (await redisCommand(sentinel, 'SENTINEL', 'GET-MASTER-ADDR-BY-NAME', MASTER_NAME)) as string[];
  return redises.find((redis) => redis.port === Number(port));
}

/** Waits until Sentinel has a replica that it could promote, and gives the master. */
async function readyToFailOver(rig: ReplicatedRig): Promise<Server> {
  const hasReplica = async (): Promise<boolean> => {
    const replicas = JSON.stringify(await redisCommand(rig.sentinel, 'SENTINEL', 'REPLICAS', MASTER_NAME));
    return replicas.includes('"flags","slave"') && replicas.includes('"master-link-status","ok"');
  };
  if (!(await until(hasReplica, 60_000))) throw new Error('Sentinel has no replica to promote');
  return (await masterOf(rig)) as Server;
}

async function replaced(rig: ReplicatedRig, master: Server): Promise<void> {
  if (!(await until(async () => (await masterOf(rig)) !== master, 60_000))) throw new Error('no failover happened');
}

export const sentinelFaults: Fault<ReplicatedRig>[] = [
  {
    name: 'redis-failover',
    async inject(rig) {
      const master = await readyToFailOver(rig);
      // Stops the replica from hearing the master's last writes.
      const replica = rig.redises.find((redis) => redis !== master) as Server;
      await redisCommand(replica, 'CONFIG', 'SET', 'masteruser', 'nobody', 'masterauth', 'wrong');
      await redisCommand(master, 'CLIENT', 'KILL', 'TYPE', 'replica');
      await sleep(500);
      await master.stop('SIGKILL');
      await redisCommand(replica, 'CONFIG', 'SET', 'masteruser', '', 'masterauth', '');
      await replaced(rig, master);
      await master.start();
    },
  },
  {
    // The old master stays up and takes writes for a while, so for that time there are two.
    name: 'redis-switchover',
    async inject(rig) {
      const master = await readyToFailOver(rig);
      await redisCommand(rig.sentinel, 'SENTINEL', 'FAILOVER', MASTER_NAME);
      await replaced(rig, master);
    },
  },
];
