// The `trends` procedure, for callers that have no store of their own.

import { monotonicNow } from '../../lib/clock.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { ValidatorContext, ValidatorFeature } from '../../lib/service/validator-feature.ts';
import type { TrendsInput } from './request.ts';
import type { TrendsReport } from './trends.ts';

/** Call the procedure with a longer timeout than this. */
export const TRENDS_TIME_LIMIT = 25_000;
const MAX_RUNS = 2;
const MEMORY_PER_RUN = 128 * 2 ** 20;

export function createTrendsValidator(context: ValidatorContext): ValidatorFeature {
  const runs = new Map<string, Promise<TrendsReport>>();

  async function run(input: TrendsInput): Promise<TrendsReport> {
    const [{ parseTrendsRequest }, { findTrends }] = await Promise.all([import('./request.ts'), import('./trends.ts')]);
    const now = nowInSeconds();
    return findTrends(context.store, parseTrendsRequest(input, now), {
      visibility: context.visibilityOf({ origin: 'client', address: '', keys: [], relayUrl: '' }),
      now,
      deadline: monotonicNow() + TRENDS_TIME_LIMIT,
      memory: MEMORY_PER_RUN,
    });
  }

  /** Callers that ask the same thing at once share a run. */
  function trends(input: TrendsInput | undefined): Promise<TrendsReport> {
    const key = JSON.stringify(input ?? {});
    let running = runs.get(key);
    if (!running) {
      if (runs.size >= MAX_RUNS) throw new Refusal('rate-limited', 'other trends are being counted, try again');
      running = run(input ?? {}).finally(() => runs.delete(key));
      runs.set(key, running);
    }
    return running;
  }

  return { procedures: { trends } };
}
