// The period that a trends run covers, from what people type.
import { formatTime, parseDuration, parseTime } from '../../lib/cli/time.ts';
import { MAX_CREATED_AT } from '../../lib/nostr/event.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';

/** Unix seconds. Both ends count, as in a filter. */
export interface TimeWindow {
  since: number;
  until: number;
}

const DEFAULT_DURATION = 86400;

/** Any two of the three settle the window. Without them it ends now and lasts 24 hours. */
export function parseWindow(
  input: { duration?: string; since?: string | number; until?: string | number },
  now: number,
): TimeWindow {
  const duration = input.duration === undefined ? undefined : parseDuration('duration', input.duration);
  const start = input.since === undefined ? undefined : parseTime('since', input.since, now);
  const end = input.until === undefined ? undefined : parseTime('until', input.until, now);
  if (duration !== undefined && start !== undefined && end !== undefined) {
    throw new Refusal('invalid', 'give at most two of duration, since and until');
  }
  const until =
    end ?? (start !== undefined && duration !== undefined ? Math.min(start + duration, MAX_CREATED_AT) : now);
  const since = start ?? Math.max(0, until - (duration ?? DEFAULT_DURATION));
  if (since > until) throw new Refusal('invalid', `since (${formatTime(since)}) is after until (${formatTime(until)})`);
  return { since, until };
}
