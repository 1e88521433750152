// Ranks the keys again, on one storage worker, whenever follow lists or bans have changed.
import { monotonicNow } from '../../../lib/clock.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import { pause } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { runOnOneWorker } from '../../../lib/service/duty.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import { watchFollows } from '../../../lib/trust/follow-changes.ts';
import { rankTableOf } from '../../../lib/trust/ranks.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { accessOf } from '../../access/public.ts';
import { ONLY_ROOTS } from './compute.ts';
import { RankThread } from './rank-thread.ts';

const TICK = 250;
/** A computation is followed by this many times its length of rest, but by no more than MAX_REST. */
const REST = 5;
const MAX_REST = 30 * 60_000;
/**
 * Expiry, a move and an operator's deletions are not announced, and an announcement can be lost. So ranks last only
 * `factor` times as long as their computation took, or `least` milliseconds.
 */
const MAX_AGE = { factor: 30, least: 30_000 };
/** Starting a thread costs more than ranking a small graph. After a larger one, the thread's end frees its memory. */
const MAX_FOLLOWS_OF_KEPT_THREAD = 200_000;

export async function keepRanks(context: StoreContext): Promise<StorageFeature> {
  const { bus, config, log } = context;
  if (config.UPSTREAM_RELAY) throw new UsageError('TRUST_ROOTS cannot go with UPSTREAM_RELAY. Unset one.');
  const { rules } = await accessOf(context);
  const changes = await watchFollows(bus);

  async function work(signal: AbortSignal): Promise<void> {
    const table = rankTableOf(context.store, config);
    let thread: RankThread | undefined;
    let last: { bans: Visibility; staleAt: number } | undefined;
    try {
      for (; !signal.aborted; await pause(TICK, signal)) {
        const bans = rules.visibilityFor([]);
        if (!changes.take() && last?.bans === bans && monotonicNow() < last.staleAt) continue;
        thread ??= new RankThread(config);
        const summary = await thread.rank(bans, signal);
        await table.setKept(true);
        log[last ? 'debug' : 'info'](summary, 'ranked the keys');
        if (!last && summary.follows === 0) log.warn(ONLY_ROOTS);
        if (summary.isCutOff) log.warn(summary, 'the follow graph is too large, so some of it was left out');
        if (summary.follows > MAX_FOLLOWS_OF_KEPT_THREAD) {
          await thread.end();
          thread = undefined;
        }
        const took = summary.milliseconds;
        last = { bans, staleAt: monotonicNow() + Math.max(MAX_AGE.least, MAX_AGE.factor * took) };
        await pause(Math.min(REST * took, MAX_REST), signal);
      }
    } finally {
      await thread?.end();
      await table.setKept(false);
    }
  }

  return changes.around(runOnOneWorker(context, { key: 'ranking:trust', label: 'ranking of keys', work }));
}
