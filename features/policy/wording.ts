// The values of a policy file, written back for `rookery policy check`.
import { npubEncode } from 'nostr-tools/nip19';
import type { Rate } from '../../lib/limits/rate.ts';
import { DAY, HOUR, type KindRange, MINUTE, SECOND } from './values.ts';

const MAX_LISTED = 20;

export function listed(items: readonly string[], joiner = 'or'): string {
  const shown =
    items.length > MAX_LISTED ? [...items.slice(0, MAX_LISTED), `${items.length - MAX_LISTED} more`] : items;
  return shown.length > 1 ? `${shown.slice(0, -1).join(', ')} ${joiner} ${shown.at(-1)}` : (shown[0] ?? 'nobody');
}

export const quoted = (texts: readonly string[], joiner?: string): string =>
  listed(
    texts.map((text) => `"${text}"`),
    joiner,
  );
export const npubs = (keys: readonly string[]): string => listed(keys.map(npubEncode));

export function kindsIn(ranges: readonly KindRange[]): string {
  return listed(
    ranges.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`)),
    'and',
  );
}

export function timeSpan(milliseconds: number): string {
  const units = Object.entries({ d: DAY, h: HOUR, min: MINUTE, s: SECOND });
  const [unit, size] = units.find(([, one]) => milliseconds % one === 0) ?? ['ms', 1];
  return `${milliseconds / size}${unit}`;
}

export function pace({ perSecond, burst }: Rate): string {
  return `${Number((perSecond * 60).toPrecision(3))} a minute after ${burst} at once`;
}

/** A general limit, and then those for single kinds. */
export function perKindOf<T>(
  general: T | undefined,
  byKind: Record<string, T> | undefined,
  say: (limit: T) => string,
): string {
  const own = Object.entries(byKind ?? {}).map(([kind, limit]) => `${say(limit)} for kind ${kind}`);
  return [...(general === undefined ? [] : [say(general)]), ...own].join('; ');
}
