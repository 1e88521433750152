// Ranks the keys again, on one storage worker, whenever follow lists or bans have changed.
import { monotonicNow } from '../../../lib/clock.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import { pause } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { runOnOneWorker } from '../../../lib/service/duty.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { accessOf } from '../../access/public.ts';
import { RankThread } from './rank-thread.ts';

const CHANGE_TOPIC = 'trust.changed';
/** The kinds that add, replace or remove a follow list. */
const CHANGING_KINDS: readonly number[] = [Kind.Follows, Kind.Deletion, Kind.Vanish];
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
  let hasChanged = false;
  await bus.subscribe(CHANGE_TOPIC, () => {
    hasChanged = true;
  });

  async function work(signal: AbortSignal): Promise<void> {
    let thread: RankThread | undefined;
    let last: { bans: Visibility; staleAt: number } | undefined;
    try {
      for (; !signal.aborted; await pause(TICK, signal)) {
        const bans = rules.visibilityFor([]);
        if (!hasChanged && last?.bans === bans && monotonicNow() < last.staleAt) continue;
        hasChanged = false;
        thread ??= new RankThread(config);
        const summary = await thread.rank(bans, signal);
        log[last ? 'debug' : 'info'](summary, 'ranked the keys');
        if (summary.isCutOff) log.warn(summary, 'the follow graph is too large, so its furthest keys were left out');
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
    }
  }

  const duty = runOnOneWorker(context, { key: 'ranking:trust', label: 'ranking of keys', work });
  let announcement: NodeJS.Timeout | undefined;
  const announce = (): void => {
    announcement = undefined;
    bus.publish(CHANGE_TOPIC, {}).catch(() => {});
  };
  return {
    committed(records) {
      if (records.some(({ event }) => CHANGING_KINDS.includes(event.kind)))
        announcement ??= setTimeout(announce, TICK).unref();
    },
    stop() {
      clearTimeout(announcement);
      return duty.stop();
    },
  };
}
