import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../../../lib/bus/bus.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';

const LEASE = 5000;
const MAX_WAIT = 8000;

/** Every writer of a ban holds this, so that no automatic ban or clean-up overwrites what an admin has just set. */
export function banLock(key: string): string {
  return `ban:${key}`;
}

/** Runs `task` while no other worker runs one of this name, so that a read and the write after it are one step. */
export async function withLock<T>(bus: Bus, name: string, task: () => Promise<T>): Promise<T> {
  const [key, owner] = [`access.lock:${name}`, randomUUID()];
  const deadline = monotonicNow() + MAX_WAIT;
  while (!(await bus.claim(key, owner, LEASE))) {
    if (monotonicNow() > deadline) throw new Refusal('error', 'another change to this is under way, try again');
    await sleep(10 + Math.random() * 20);
  }
  const renewal = setInterval(() => bus.claim(key, owner, LEASE).catch(() => {}), LEASE / 4).unref();
  try {
    return await task();
  } finally {
    clearInterval(renewal);
    // A lease is given up by shortening it.
    await bus.claim(key, owner, 1).catch(() => {});
  }
}
