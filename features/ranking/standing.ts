// Tells the store whose engagement counts.
import { monotonicNow } from '../../lib/clock.ts';
import { pause } from '../../lib/retry.ts';
import type { Standing } from '../../lib/search/engagement.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import { runOnOneWorker } from '../../lib/service/duty.ts';
import type { StorageFeature } from '../../lib/service/storage-feature.ts';
import { hasRoots, type Ranks, rankTableOf } from '../../lib/trust/ranks.ts';
import { accessOf } from '../access/public.ts';

const INTERVAL = 1000;
/** A recount rests this many times as long as it works, so it takes a quarter of the worker's time at most. */
const REST = 3;

async function followStanding(context: StoreContext, signal: AbortSignal): Promise<void> {
  const { rules } = await accessOf(context);
  const table = rankTableOf(context.store, context.config);
  // Ranks from former roots must not come back into force with new ones.
  if (!hasRoots(context.config)) await table.write([]);
  let standing: Standing = { banned: new Set(), trusted: new Set() };
  let known: Ranks | undefined;
  while (!signal.aborted) {
    const ranks = await table.read();
    if (ranks !== known) standing = { ...standing, trusted: (await ranks?.trusted()) ?? new Set() };
    known = ranks;
    const banned = rules.visibilityFor([]).bannedAuthors;
    if (standing.banned !== banned) standing = { ...standing, banned };
    const startedAt = monotonicNow();
    const hasMore = await context.store.applyStanding(standing, signal);
    await pause(hasMore ? Math.min(REST * (monotonicNow() - startedAt), 10 * INTERVAL) : INTERVAL, signal);
  }
}

export function keepStanding(context: StoreContext): StorageFeature {
  return runOnOneWorker(context, {
    key: 'ranking:standing',
    label: 'recounting of scores',
    isRoutine: true,
    work: (signal) => followStanding(context, signal),
  });
}
