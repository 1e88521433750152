// Publishes the trends, from one storage worker.
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import { pause } from '../../lib/retry.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import { runOnOneWorker } from '../../lib/service/duty.ts';
import type { StorageFeature } from '../../lib/service/storage-feature.ts';
import { rankTableOf } from '../../lib/trust/ranks.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { accessOf, publishAsRelay, relayPubkeyOf } from '../access/public.ts';
import { LABEL, labelTags, MAX_ENTRIES } from './labels.ts';
import { parseTrendsRequest, TAGS } from './request.ts';
import { findTrends } from './trends.ts';

const MEMORY_PER_RUN = 256 * 2 ** 20;

async function newestLabel({ store }: StoreContext, self: string, tag?: string): Promise<NostrEvent | undefined> {
  const filter = { kinds: [LABEL], authors: [self], ...(tag && { '#l': [`#${tag}`] }), limit: 1 };
  for await (const [json] of store.scan(filter, { visibility: SEE_ALL, now: nowInSeconds(), order: 'newest' })) {
    if (json) return JSON.parse(json) as NostrEvent;
  }
  return undefined;
}

async function publishIfChanged(context: StoreContext, self: string, tag: string, signal: AbortSignal): Promise<void> {
  const isTrusted = (await rankTableOf(context.store, context.config).whenRanked(signal))?.isTrusted;
  const now = nowInSeconds();
  const request = parseTrendsRequest({ tag, by: 'authors', limit: 2 * MAX_ENTRIES, eventData: false }, now);
  const visibility = (await accessOf(context)).rules.visibilityFor([]);
  const { trends } = await findTrends(context.store, request, {
    visibility,
    now,
    memory: MEMORY_PER_RUN,
    signal,
    isTrusted,
  });
  const tags = labelTags(tag, trends);
  const last = await newestLabel(context, self, tag);
  if (JSON.stringify(tags) === JSON.stringify(last?.tags ?? labelTags(tag, []))) return;
  const created_at = Math.max(nowInSeconds(), (last?.created_at ?? 0) + 1);
  await publishAsRelay(context, [{ kind: LABEL, tags, created_at }], signal);
}

async function keepPublishing(context: StoreContext, signal: AbortSignal): Promise<void> {
  const interval = context.config.TRENDS_INTERVAL;
  const self = await relayPubkeyOf(context, signal);
  // A restart, or a change of worker, keeps the pace.
  const age = nowInSeconds() - ((await newestLabel(context, self))?.created_at ?? 0);
  await pause(1000 * Math.min(Math.max(interval - age, 0), interval), signal);
  for (; !signal.aborted; await pause(1000 * interval, signal)) {
    for (const tag of TAGS) {
      await publishIfChanged(context, self, tag, signal).catch((error: unknown) => {
        // Too many references are no passing fault, so trying again sooner would not help.
        if (!(error instanceof Refusal)) throw error;
        context.log.warn({ tag, cause: error.message }, 'cannot publish these trends');
      });
    }
  }
}

export function publishTrends(context: StoreContext): StorageFeature {
  if (context.config.UPSTREAM_RELAY) throw new UsageError('PUBLISH_TRENDS cannot go with UPSTREAM_RELAY. Unset one.');
  return runOnOneWorker(context, {
    key: 'trends:publish',
    label: 'publishing of trends',
    work: (signal) => keepPublishing(context, signal),
  });
}
