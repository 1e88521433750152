import { setTimeout as sleep } from 'node:timers/promises';
import type { RedisClient } from './client.ts';

/** This many calls in a row go without waiting, so that a worker with little to do is never held up. */
const BURST = 20;
/** More masters serve more workers, so each worker's rate falls with their number, between these two. */
const SMALL_CLUSTER = 3;
const LARGE_CLUSTER = 15;

/** Keeps a worker's reads of a key that all workers read to a rate, so that together they cannot fill its master. */
export class Pacer {
  private readonly perSecond: number;
  private dueAt = Number.NEGATIVE_INFINITY;

  /** `perSecond` is the rate on a small Redis Cluster. */
  constructor(perSecond: number) {
    this.perSecond = perSecond;
  }

  /** Takes a turn. Undefined if there is no need to wait for it, as on a single Redis. */
  turn({ isCluster, masters }: Pick<RedisClient, 'isCluster' | 'masters'>): Promise<void> | undefined {
    if (!isCluster) return undefined;
    const slowdown = Math.min(Math.max(masters, SMALL_CLUSTER), LARGE_CLUSTER) / SMALL_CLUSTER;
    const interval = (1000 * slowdown) / this.perSecond;
    const now = performance.now();
    this.dueAt = Math.max(this.dueAt, now - BURST * interval) + interval;
    return this.dueAt > now ? sleep(this.dueAt - now) : undefined;
  }
}
