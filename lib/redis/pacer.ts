import { setTimeout as sleep } from 'node:timers/promises';

/** This many calls in a row go without waiting, so that a worker with little to do is never held up. */
const BURST = 20;

/** Keeps a worker's reads of a key that all workers read to a rate, so that together they cannot fill its master. */
export class Pacer {
  private readonly interval: number;
  private dueAt = 0;

  constructor(perSecond: number) {
    this.interval = 1000 / perSecond;
  }

  /** Takes a turn. Undefined if there is no need to wait for it. */
  turn(): Promise<void> | undefined {
    const now = performance.now();
    this.dueAt = Math.max(this.dueAt, now - BURST * this.interval) + this.interval;
    return this.dueAt > now ? sleep(this.dueAt - now) : undefined;
  }
}
