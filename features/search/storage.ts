// Keeps the numbers of followers by which search ranks profiles, on one storage worker.
import { monotonicNow } from '../../lib/clock.ts';
import type { Visibility } from '../../lib/nostr/visibility.ts';
import { pause } from '../../lib/retry.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import { runOnOneWorker } from '../../lib/service/duty.ts';
import type { StorageFeature } from '../../lib/service/storage-feature.ts';
import { runInSlices, type Steps } from '../../lib/steps.ts';
import { watchFollows } from '../../lib/trust/follow-changes.ts';
import { hasRoots, type Ranks, rankTableOf } from '../../lib/trust/ranks.ts';
import { accessOf } from '../access/public.ts';
import { countFollowers } from './follower-count.ts';

const DUTY = { key: 'search:followers', label: 'counting of followers', isRoutine: true };
const TICK = 250;
/** Milliseconds. Reading a follow takes at most a twentieth of this, so counting takes that share of the worker's time. */
const REST_PER_FOLLOW = 0.05;
/** Expiry and an operator's commands are not announced, and an announcement can be lost. So a count also ages. */
const MAX_AGE = { least: 30_000, rests: 10 };
const KEYS_PER_STEP = 2000;

function* trustedFollowersIn(ranks: Ranks): Steps<Map<string, number>> {
  const followers = new Map<string, number>();
  let seen = 0;
  for (const [pubkey] of ranks.values) {
    const count = ranks.of(pubkey)?.followers;
    if (count) followers.set(pubkey, count);
    if (++seen % KEYS_PER_STEP === 0) yield;
  }
  return followers;
}

/** With roots, the ranking of keys has counted the trusted followers already. */
function copyTrustedFollowers(context: StoreContext): StorageFeature {
  const { store, config } = context;
  async function work(signal: AbortSignal): Promise<void> {
    for (let saved: Ranks | undefined; !signal.aborted; await pause(TICK, signal)) {
      const ranks = await rankTableOf(store, config).read();
      if (ranks && ranks !== saved) await store.saveFollowers(await runInSlices(trustedFollowersIn(ranks)), signal);
      saved = ranks;
    }
  }
  return runOnOneWorker(context, { ...DUTY, work });
}

async function countAllFollowers(context: StoreContext): Promise<StorageFeature> {
  const { store, bus } = context;
  const { rules } = await accessOf(context);
  const changes = await watchFollows(bus);
  async function work(signal: AbortSignal): Promise<void> {
    for (let last: { view: Visibility; staleAt: number } | undefined; !signal.aborted; await pause(TICK, signal)) {
      const view = rules.visibilityFor([]);
      if (!changes.take() && last?.view === view && monotonicNow() < last.staleAt) continue;
      const { followers, follows } = await countFollowers(store, view, signal);
      await store.saveFollowers(followers, signal);
      followers.clear();
      const rest = REST_PER_FOLLOW * follows;
      last = { view, staleAt: monotonicNow() + Math.max(MAX_AGE.least, MAX_AGE.rests * rest) };
      await pause(rest, signal);
    }
  }
  return changes.around(runOnOneWorker(context, { ...DUTY, work }));
}

export async function keepFollowers(context: StoreContext): Promise<StorageFeature> {
  return hasRoots(context.config) ? copyTrustedFollowers(context) : countAllFollowers(context);
}
