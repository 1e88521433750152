// Times and durations as people type them, in every command.
import { MAX_CREATED_AT, nowInSeconds } from '../nostr/event.ts';
import { quote, Refusal } from '../nostr/refusal.ts';

const UNITS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86400, w: 604800, y: 365 * 86400 };
const PART = String.raw`(\d+(?:\.\d+)?) ?(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?|w(?:eeks?)?|y(?:ears?)?) ?`;
const DURATION = new RegExp(`^(?:${PART})+$`, 'i');
/** Any time since 1973, counted in milliseconds, is more than this. */
const LEAST_MILLISECONDS = 1e11;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,]\d+)?)? ?(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?)?)?$/i;
/** 2025, 251101 and 01112025 are Unix times too, all in 1970. */
const COMPACT_DATE = /^(?:(?:19[7-9]|20\d)\d|\d{6}|\d{8})$/;
const LOCAL_DATE = /^\d{1,2}[/.-]\d{1,2}(?:[/.-]\d{2,4})?(?:[ T,].*)?$/;

function refuse(name: string, text: string, cause: string): never {
  throw new Refusal('invalid', `${name} ${quote(text)} ${cause}`);
}

/** Seconds, from such as `30m`, `1.5h` or `1d12h`. */
export function parseDuration(name: string, input: string): number {
  const text = input.trim();
  // `1M` could be a month, so only this unit minds its case.
  if (!DURATION.test(text) || /M(?![a-zA-Z])/.test(text)) {
    refuse(name, text, 'must be a number and a unit (s, m, h, d, w or y), such as 30m, 24h or 7d');
  }
  let seconds = 0;
  for (const [, amount, unit = ''] of text.toLowerCase().matchAll(new RegExp(PART, 'g'))) {
    seconds += Number(amount) * (UNITS[unit[0] as string] ?? 0);
  }
  if (seconds < 1) refuse(name, text, 'must be at least one second');
  return Math.min(Math.round(seconds), MAX_CREATED_AT);
}

/** As `parseDuration`, where a bare number has always meant seconds. */
export function parseSeconds(name: string, input: string): number {
  return /^\d{1,15}$/.test(input.trim()) ? Number(input) : parseDuration(name, input);
}

function parseIsoTime(name: string, text: string): number {
  const [, date, time = '00:00', seconds = ':00', hours = '+00', minutes = '00'] = ISO_TIME.exec(text) ?? [];
  if (!date && LOCAL_DATE.test(text)) {
    refuse(name, text, 'is ambiguous: the day or the month could come first. Write it as YYYY-MM-DD');
  }
  if (!date)
    refuse(
      name,
      text,
      'must be a Unix time or an ISO date, such as 2025-11-01 or 2025-11-01T12:00:00Z, or an age such as 7d',
    );
  const parsed = Date.parse(`${date}T${time}${seconds}${hours}:${minutes}`);
  // Date.parse takes February 30 for a day in March.
  if (Number.isNaN(parsed) || !new Date(date).toISOString().startsWith(date)) {
    refuse(name, text, 'is not a real date and time');
  }
  return parsed / 1000;
}

/** Unix seconds. A date or time without an offset is in UTC, and a duration means that long before `now`. */
export function parseTime(name: string, input: string | number, now = nowInSeconds()): number {
  const text = String(input).trim();
  if (typeof input === 'string' && COMPACT_DATE.test(text)) {
    refuse(name, text, 'is ambiguous: it could be a date or a Unix time. Write a date as YYYY-MM-DD');
  }
  if (DURATION.test(text)) return Math.max(0, now - parseDuration(name, text));
  if (/^\d+$/.test(text)) {
    if (Number(text) >= LEAST_MILLISECONDS)
      refuse(name, text, 'is too large: Unix time is in seconds, not milliseconds');
    // Scripts write 9999999999 for "no end".
    return Math.min(Number(text), MAX_CREATED_AT);
  }
  const time = parseIsoTime(name, text);
  if (time < 0 || time > MAX_CREATED_AT) refuse(name, text, 'must lie between 1970 and 2242');
  return time;
}

export function formatTime(time: number): string {
  return new Date(time * 1000).toISOString().replace('.000Z', 'Z');
}
