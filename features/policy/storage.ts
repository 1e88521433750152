import { setTimeout as sleep } from 'node:timers/promises';
import { Counter } from 'prom-client';
import { monotonicNow } from '../../lib/clock.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import type { StorageFeature } from '../../lib/service/storage-feature.ts';
import { accessOf } from '../access/public.ts';
import { followPolicyFile } from './follow-file.ts';
import { findOutlived, type Retention } from './retention.ts';
import { forgetOffenders } from './strikes.ts';
import { HOUR, SECOND } from './values.ts';

const LEASE = 30 * SECOND;
const TICK = SECOND;
const RETRY_AFTER = 30 * SECOND;
const REMOVALS_PER_STEP = 200;
/** A sweep rests this many times as long as it works, so it takes a quarter of the store's time at most. */
const REST = 3;

/** Sweeps by the policy file's `retention`, on the one storage worker that holds the lease. */
export async function startRetention(context: StoreContext, path: string): Promise<StorageFeature> {
  const { bus, log, store } = context;
  const access = await accessOf(context);
  const removed = new Counter({
    name: 'nostr_retention_removed_total',
    help: 'Events removed by retention.',
    registers: [context.registry],
  });
  const stopping = new AbortController();
  const rest = (milliseconds: number): Promise<void> => sleep(milliseconds, undefined, { signal: stopping.signal });
  const holdsLease = (): Promise<boolean> => bus.claim('policy-retention', bus.address, LEASE);
  let retention: Retention | undefined;
  let sweepAt = 0;
  let forgetAt = 0;

  const unfollow = await followPolicyFile(path, context, (file) => {
    if (file.retention && context.config.UPSTREAM_RELAY) {
      log.warn('retention is ignored in proxy mode, where the upstream relay does the storing');
      return;
    }
    if (JSON.stringify(file.retention) === JSON.stringify(retention)) return;
    retention = file.retention;
    sweepAt = 0;
  });

  /** False if it was cut short by an edit, or by the loss of the lease. */
  async function sweep(plan: Retention): Promise<boolean> {
    await access.catchUp();
    const counts: Record<string, number> = {};
    let workedFrom = monotonicNow();
    for await (const { cause, ids } of findOutlived(store, plan, access.rules, nowInSeconds())) {
      counts[cause] = (counts[cause] ?? 0) + ids.length;
      do {
        if (!(await holdsLease()) || retention !== plan) return false;
        const step = ids.splice(0, plan.dry_run ? ids.length : REMOVALS_PER_STEP);
        if (!plan.dry_run && step.length > 0) removed.inc(await store.remove(step));
        await rest(Math.min(LEASE / 3, REST * (monotonicNow() - workedFrom)));
        workedFrom = monotonicNow();
      } while (ids.length > 0);
    }
    if (plan.dry_run) log.info({ events: counts }, 'retention would remove these events, but this is a dry run');
    else if (Object.values(counts).some((count) => count > 0)) log.info({ events: counts }, 'retention removed events');
    return true;
  }

  async function tick(): Promise<void> {
    const plan = retention;
    const forgets = monotonicNow() >= forgetAt;
    // The holder renews the lease between sweeps too, so the other workers never repeat its work.
    if ((!plan && !forgets) || !(await holdsLease())) {
      if (forgets) forgetAt = monotonicNow() + HOUR;
      return;
    }
    if (forgets) {
      await forgetOffenders(store.state);
      forgetAt = monotonicNow() + HOUR;
    }
    if (plan && monotonicNow() >= sweepAt && (await sweep(plan)) && retention === plan)
      sweepAt = monotonicNow() + plan.interval;
  }

  async function run(): Promise<void> {
    for (let pause = TICK; ; ) {
      try {
        await rest(pause);
        pause = TICK;
        await tick();
      } catch (err) {
        if (stopping.signal.aborted) return;
        log.warn({ err }, 'a retention sweep failed, and will be tried again');
        pause = RETRY_AFTER;
      }
    }
  }

  const running = run();
  return {
    async stop() {
      stopping.abort();
      await Promise.allSettled([unfollow(), running]);
    },
  };
}
