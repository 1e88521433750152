import { setTimeout as sleep } from 'node:timers/promises';
import { wallClockNow } from '../../lib/clock.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import type { StoreContext } from '../../lib/service/context.ts';

const INTERVAL = 1000;
/** While writes saturate the store, a full step is followed by this many times its length of only urgent steps. */
const SATURATED_REST = 15;
const MAX_SATURATED_REST = 15_000;

/** Runs the store's background work until `signal` aborts. */
export async function runUpkeep(
  { store, log }: Pick<StoreContext, 'store' | 'log'>,
  isSaturated: () => boolean,
  signal: AbortSignal,
): Promise<void> {
  let failing = false;
  let nextFullStepAt = 0;
  while (!signal.aborted) {
    const start = performance.now();
    const urgentOnly = start < nextFullStepAt && isSaturated();
    let hasMore = false;
    try {
      hasMore = await store.upkeep(nowInSeconds(), urgentOnly);
      failing = false;
    } catch (error) {
      if (!failing) log.warn({ err: error }, 'upkeep failed, and will be tried again');
      failing = true;
    }
    const took = performance.now() - start;
    if (!urgentOnly) nextFullStepAt = performance.now() + Math.min(SATURATED_REST * took, MAX_SATURATED_REST);
    // With a backlog, resting as long as the step took leaves at least half of the time to writes. Without one, all
    // workers wake on the full second, so that they share one refresh instead of each causing its own.
    const delay = hasMore ? Math.min(took, INTERVAL) : INTERVAL - (wallClockNow() % INTERVAL);
    await sleep(delay, undefined, { signal }).catch(() => {});
  }
}
