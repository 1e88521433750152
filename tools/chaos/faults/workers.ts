import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../../bench/workload/random.ts';
import { GROUP, Keys } from '../../../lib/bus/redis/keys.ts';
import { redisCommand } from '../../servers/redis-cluster.ts';
import type { Role, Worker } from '../relay.ts';
import type { ClusterRig } from '../rigs.ts';
import type { Fault, Scene } from '../stage.ts';

const ROLES: Role[] = ['gateway', 'validator', 'storage'];
/** Longer than a lease, so a paused worker wakes with a batch that another has done. */
const PAUSE = 6500;
const CATCH_ATTEMPTS = 20;
const keys = new Keys({ REDIS_PREFIX: 'rookery' });

async function heldEntries({ redis }: ClusterRig, role: Role): Promise<string[]> {
  const [stream] = keys.queue(role === 'storage' ? 'verified' : 'events');
  const pending = (await redisCommand(redis, 'XPENDING', stream, GROUP, '-', '+', 1000)) as [string][];
  return pending.map(([id]) => id);
}

/** Stops a worker with SIGSTOP, again and again if need be, until it is caught holding a batch. */
async function freeze(rig: ClusterRig, role: Role, random: Random): Promise<[Worker, boolean]> {
  const worker = random.pick(rig.relay.workers.filter((each) => each.role === role));
  for (let attempt = 1; ; attempt++) {
    worker.process.signal('SIGSTOP');
    if (role === 'gateway') return [worker, false];
    // What is in hand now, and still is when the other worker has had time to finish its own.
    const held = await heldEntries(rig, role);
    await sleep(400);
    const isCaught = (await heldEntries(rig, role)).some((id) => held.includes(id));
    if (isCaught || attempt === CATCH_ATTEMPTS) return [worker, isCaught];
    worker.process.signal('SIGCONT');
    await sleep(random.between(5, 60));
  }
}

async function freezeMidBatch(rig: ClusterRig, role: Role, { random, note }: Scene): Promise<Worker> {
  const [worker, isCaught] = await freeze(rig, role, random);
  if (isCaught) note('caught mid-batch');
  return worker;
}

export const workerFaults: Fault<ClusterRig>[] = [
  ...ROLES.map(
    (role): Fault<ClusterRig> => ({
      name: `kill-${role}`,
      short: role !== 'validator',
      async inject(rig, scene) {
        const { process } = await freezeMidBatch(rig, role, scene);
        await process.stop('SIGKILL');
        await process.start();
      },
    }),
  ),
  ...ROLES.map(
    (role): Fault<ClusterRig> => ({
      name: `pause-${role}`,
      async inject(rig, scene) {
        const { process } = await freezeMidBatch(rig, role, scene);
        await sleep(PAUSE);
        process.signal('SIGCONT');
      },
    }),
  ),
  {
    name: 'rolling-restart',
    async inject({ relay }) {
      for (const { process } of relay.workers) {
        await process.stop('SIGTERM');
        await process.start();
      }
    },
  },
  {
    name: 'scale-workers',
    async inject({ relay }) {
      const roles: Role[] = ['validator', 'storage'];
      await Promise.all(roles.map((role) => relay.add(role)));
      await sleep(2000);
      const oldest = roles.map((role) => relay.workers.find((worker) => worker.role === role) as Worker);
      await Promise.all(oldest.map((worker) => relay.remove(worker, 'SIGTERM')));
    },
  },
];
