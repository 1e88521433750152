/** A token bucket: `burst` at once, refilled at `perSecond`. */
export interface Rate {
  perSecond: number;
  burst: number;
}

const SECONDS: Record<string, number> = { s: 1, sec: 1, m: 60, min: 60, h: 3600, d: 86400 };

/** Reads `20/s`, `30/10m` or, with a burst other than the count, `20/s:500`. */
export function parseRate(text: string): Rate | undefined {
  const [, count, periods, unit = '', burst] = /^(\d+)\/(\d*)(s|sec|m|min|h|d)(?::(\d+))?$/i.exec(text.trim()) ?? [];
  const seconds = Number(periods || 1) * (SECONDS[unit.toLowerCase()] ?? 0);
  const rate = { perSecond: Number(count) / seconds, burst: Number(burst ?? count) };
  return Number.isFinite(rate.perSecond) && rate.perSecond > 0 && rate.burst >= 1 ? rate : undefined;
}

/**
 * A bucket is one number: the `monotonicNow()` value at which it is full again, 0 for a new one. Returns that number
 * after taking `cost`, or undefined if the bucket will not hold so much within `patience` milliseconds. What is taken
 * ahead of time may be used after `waitFor`.
 */
export function spend(rate: Rate, fullAt: number, now: number, cost = 1, patience = 0): number | undefined {
  const next = Math.max(fullAt, now) + cost * (1000 / rate.perSecond);
  return waitFor(rate, next, now) <= patience ? next : undefined;
}

/** Milliseconds until a bucket has refilled what was taken from it ahead of time. */
export function waitFor(rate: Rate, fullAt: number, now: number): number {
  const interval = 1000 / rate.perSecond;
  // The slack absorbs rounding, which would otherwise cost the last token of a burst.
  return Math.max(0, Math.ceil(fullAt - now - rate.burst * interval - Math.min(1, interval / 2)));
}
