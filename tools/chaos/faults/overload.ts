import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { LIMITS } from '../../../lib/bus/redis/limits.ts';
import { redisCommand } from '../../servers/redis-cluster.ts';
import type { Server } from '../../servers/server.ts';
import { Flood, signFrames } from '../flood.ts';
import type { Fault, Rig, Scene } from '../stage.ts';

const FACTOR = 5;
const CALIBRATION = { events: 30_000, duration: 8000 };
/**
 * Backlogs fill for 15 s, and readers that never read pile up for 30 s, so memory is compared after that. It then rises
 * and falls about every 50 s, so each period must be longer.
 */
const DURATION = { filling: 35_000, first: 60_000, second: 60_000 };
/** How much higher the second period's peak may be than the first's. */
const FLAT = 1.2;
const MAX_FRAMES = 300_000;
const MIB = 1024 * 1024;

type LoadRig = Rig & { redis?: Server };

async function residentBytes({ relay }: Rig): Promise<number> {
  const pids = relay.workers.map(({ process }) => process.pid).join(',');
  const { stdout } = await promisify(execFile)('ps', ['-o', 'rss=', '-p', pids]);
  return stdout.split('\n').reduce((sum, line) => sum + Number(line) * 1024, 0);
}

export async function peakMemory(rig: Rig, duration: number): Promise<number> {
  let peak = 0;
  for (const end = performance.now() + duration; performance.now() < end; await sleep(1000)) {
    peak = Math.max(peak, await residentBytes(rig));
  }
  return peak;
}

/** A client that writes a note on each gateway and reads it back, four times a second. */
export async function behaveWell({ isServed, note, violate }: Scene, duration: number): Promise<void> {
  const times: number[] = [];
  let failures = 0;
  for (const end = performance.now() + duration; performance.now() < end; await sleep(250)) {
    const start = performance.now();
    if (!(await isServed())) failures++;
    times.push(Math.round(performance.now() - start));
  }
  times.sort((a, b) => a - b);
  note(`a good client wrote and read back in ${times[times.length >> 1]} ms (median), ${times.at(-1)} ms at worst`);
  if (failures > 0) violate('unavailable', `a well-behaved client failed ${failures} times of ${times.length}`);
}

async function checkRedis(redis: Server, { note, violate }: Scene): Promise<void> {
  const peak = Number(/used_memory_peak:(\d+)/.exec(String(await redisCommand(redis, 'INFO', 'memory')))?.[1]);
  note(`Redis peaked at ${Math.round(peak / MIB)} MiB`);
  const bound = 3 * LIMITS.queueBytes + 2 * LIMITS.replyBytes + LIMITS.logBytes;
  if (!(peak <= bound)) violate('unbounded', `Redis used ${peak} bytes`);
}

async function inject(rig: LoadRig, scene: Scene): Promise<void> {
  const { random, note, violate } = scene;
  const duration = DURATION.filling + DURATION.first + DURATION.second;
  let sustainable = 0;
  // The first round only warms the relay up.
  for (const share of [0.5, 1]) {
    const calibration = new Flood(rig.relay.urls);
    const frames = await signFrames(CALIBRATION.events * share, random);
    sustainable = await calibration.sustain(frames, CALIBRATION.duration * share).finally(() => calibration.stop());
  }
  // About as many as the relay will store meanwhile. Most sendings are refused, and the frames go round again.
  const frames = await signFrames(Math.min((sustainable * duration) / 2000, MAX_FRAMES), random);

  const flood = new Flood(rig.relay.urls);
  const misbehaviour = Promise.all([flood.write(frames, FACTOR * sustainable), flood.neverRead(), flood.askCostly()]);
  const watchMemory = async (): Promise<[number, number]> => {
    await sleep(DURATION.filling);
    return [await peakMemory(rig, DURATION.first), await peakMemory(rig, DURATION.second)];
  };
  const start = performance.now();
  const [[first, second]] = await Promise.all([watchMemory(), behaveWell(scene, duration)]).finally(() => flood.stop());
  const perSecond = (count: number): number => Math.round((count * 1000) / (performance.now() - start));
  const [offered, accepted] = [perSecond(flood.counts.sent), perSecond(flood.counts.accepted)];
  await misbehaviour;

  note(`${offered} events/s offered, ${Math.round(sustainable)} sustainable, ${accepted} accepted`);
  note(`${flood.counts.costlyAnswers} costly queries answered`);
  note(`memory ${Math.round(first / MIB)} MiB, then ${Math.round(second / MIB)}`);
  if (offered < 0.9 * FACTOR * sustainable) violate('wrong answer', 'the flood fell short of its rate');
  if (second > first * FLAT) violate('unbounded', 'memory kept growing');
  if (rig.redis) await checkRedis(rig.redis, scene);
}

export function overload(name: string): Fault<LoadRig> {
  return { name, inject };
}
