// The period that a trends run covers, from what people type.
import { MAX_CREATED_AT } from '../../lib/nostr/event.ts';
import { quote, Refusal } from '../../lib/nostr/refusal.ts';

/** Unix seconds. Both ends count, as in a filter. */
export interface TimeWindow {
  since: number;
  until: number;
}

const DEFAULT_DURATION = 86400;
const UNITS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86400, w: 604800 };
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,]\d+)?)? ?(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?)?)?$/i;
/** 2025, 251101 and 01112025 are Unix times too, all in 1970. */
const COMPACT_DATE = /^(?:(?:19[7-9]|20\d)\d|\d{6}|\d{8})$/;
const LOCAL_DATE = /^\d{1,2}[/.-]\d{1,2}(?:[/.-]\d{2,4})?(?:[ T,].*)?$/;

function refuse(name: string, text: string, cause: string): never {
  throw new Refusal('invalid', `${name} ${quote(text)} ${cause}`);
}

/** Seconds, from such as `30m`, `1.5h` or `1d12h`. */
export function parseDuration(input: string): number {
  const text = input.trim();
  // `1M` could be a month, so only this unit minds its case.
  if (!/^(?:\d+(?:\.\d+)? ?[smhdwSHDW] ?)+$/.test(text)) {
    refuse('duration', text, 'must be a number and a unit (s, m, h, d or w), such as 30m, 24h or 7d');
  }
  let seconds = 0;
  for (const [, amount, unit = ''] of text.toLowerCase().matchAll(/([\d.]+) ?([a-z])/g)) {
    seconds += Number(amount) * (UNITS[unit] ?? 0);
  }
  if (seconds < 1) refuse('duration', text, 'must be at least one second');
  return Math.min(Math.round(seconds), MAX_CREATED_AT);
}

function parseIsoTime(name: string, text: string): number {
  const [, date, time = '00:00', seconds = ':00', hours = '+00', minutes = '00'] = ISO_TIME.exec(text) ?? [];
  if (!date && LOCAL_DATE.test(text)) {
    refuse(name, text, 'is ambiguous: the day or the month could come first. Write it as YYYY-MM-DD');
  }
  if (!date) refuse(name, text, 'must be a Unix time or an ISO date, such as 2025-11-01 or 2025-11-01T12:00:00Z');
  const parsed = Date.parse(`${date}T${time}${seconds}${hours}:${minutes}`);
  // Date.parse takes February 30 for a day in March.
  if (Number.isNaN(parsed) || !new Date(date).toISOString().startsWith(date)) {
    refuse(name, text, 'is not a real date and time');
  }
  return parsed / 1000;
}

/** Unix seconds. A date or time without an offset is in UTC. */
export function parseTime(name: string, input: string | number): number {
  const text = String(input).trim();
  if (typeof input === 'string' && COMPACT_DATE.test(text)) {
    refuse(name, text, 'is ambiguous: it could be a date or a Unix time. Write a date as YYYY-MM-DD');
  }
  const isUnixTime = /^\d+$/.test(text);
  const time = isUnixTime ? Number(text) : parseIsoTime(name, text);
  if (isUnixTime && time > MAX_CREATED_AT)
    refuse(name, text, 'is too large: Unix time is in seconds, not milliseconds');
  if (time < 0 || time > MAX_CREATED_AT) refuse(name, text, 'must lie between 1970 and 2242');
  return time;
}

export function formatTime(time: number): string {
  return new Date(time * 1000).toISOString().replace('.000Z', 'Z');
}

/** Any two of the three settle the window. Without them it ends now and lasts 24 hours. */
export function parseWindow(
  input: { duration?: string; since?: string | number; until?: string | number },
  now: number,
): TimeWindow {
  const duration = input.duration === undefined ? undefined : parseDuration(input.duration);
  const start = input.since === undefined ? undefined : parseTime('since', input.since);
  const end = input.until === undefined ? undefined : parseTime('until', input.until);
  if (duration !== undefined && start !== undefined && end !== undefined) {
    throw new Refusal('invalid', 'give at most two of duration, since and until');
  }
  const until =
    end ?? (start !== undefined && duration !== undefined ? Math.min(start + duration, MAX_CREATED_AT) : now);
  const since = start ?? Math.max(0, until - (duration ?? DEFAULT_DURATION));
  if (since > until) throw new Refusal('invalid', `since (${formatTime(since)}) is after until (${formatTime(until)})`);
  return { since, until };
}
