// The values of a policy file. YAML hands every scalar over as text, so `420` can be a keyword and `00e1…` a key.

import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { parsed } from '../../lib/config/setting.ts';
import { isObject } from '../../lib/nostr/event.ts';
import { MAX_KIND } from '../../lib/nostr/kinds.ts';
import { toPubkey } from '../../lib/nostr/names.ts';

/** A scalar read by a function that returns undefined, or throws, for a bad one. */
export function scalar<T>(expected: string, parse: (text: string) => T | undefined): z.ZodType<T> {
  const error = `expected ${expected}`;
  return z.string({ error }).pipe(parsed(error, parse).schema);
}

export const text = scalar('text (quote it if it starts with #)', (value) => value || undefined);
export const flag = scalar('true or false', (value) => z.stringbool().parse(value));
export const enabled = scalar(
  'true (to turn a rule off, write `enabled: false`)',
  (value) => flag.parse(value) || undefined,
);
export const pubkey = scalar('a public key in hex or npub form', toPubkey);

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): z.ZodType<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `, ${min} or more` : ` from ${min} to ${max}`;
  return scalar(`a whole number${range}`, (value) =>
    /^\d+$/.test(value) && Number(value) >= min && Number(value) <= max ? Number(value) : undefined,
  );
}

export function oneOf<const T extends string>(...values: T[]): z.ZodType<T> {
  return scalar(`one of ${values.join(', ')}`, (value) => values.find((known) => known === value.toLowerCase()));
}

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const TIME_UNITS: [RegExp, number][] = [
  [/^ms$/i, 1],
  [/^(s|secs?|seconds?)$/i, SECOND],
  // A capital M could be meant as months, and in a retention rule that misreading would delete everything.
  [/^(m|[Mm]ins?|[Mm]inutes?)$/, MINUTE],
  [/^(h|hours?)$/i, HOUR],
  [/^(d|days?)$/i, DAY],
  [/^(w|weeks?)$/i, 7 * DAY],
  [/^(y|years?)$/i, 365 * DAY],
];
const SIZE_UNITS: [RegExp, number][] = [
  [/^(b|bytes)?$/i, 1],
  [/^kb$/i, 1000],
  [/^kib$/i, 1024],
  [/^mb$/i, 1000 ** 2],
  [/^mib$/i, 1024 ** 2],
  [/^gb$/i, 1000 ** 3],
  [/^gib$/i, 1024 ** 3],
  [/^tb$/i, 1000 ** 4],
  [/^tib$/i, 1024 ** 4],
];

function quantity(value: string, units: [RegExp, number][]): number | undefined {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/i.exec(value) ?? [];
  const factor = units.find(([pattern]) => pattern.test(unit))?.[1];
  const total = Math.round(Number(amount) * (factor ?? Number.NaN));
  return Number.isSafeInteger(total) && total > 0 ? total : undefined;
}

/** In milliseconds. */
export const duration = scalar('a duration with its unit, such as 500ms, 30s, 10m, 2h, 7d, 4w or 1y', (value) =>
  quantity(value, TIME_UNITS),
);
export const timeout = duration.refine((value) => value <= MINUTE, 'expected at most 1m');
export const bytes = scalar('a size, such as 2000, 64KiB or 1MB', (value) => quantity(value, SIZE_UNITS));

export type KindRange = [first: number, last: number];

export const kindRange = scalar(`a kind up to ${MAX_KIND}, or a range such as 30000-39999`, (value) => {
  const [, first, last = first] = /^(\d+)(?:\s*-\s*(\d+))?$/.exec(value) ?? [];
  const range: KindRange = [Number(first), Number(last)];
  return range[0] <= range[1] && range[1] <= MAX_KIND ? range : undefined;
});

export function hasKind(ranges: readonly KindRange[], kind: number): boolean {
  for (const range of ranges) if (kind >= range[0] && kind <= range[1]) return true;
  return false;
}

/** Lower case and ASCII. Undefined for anything but a dotted name: no port, no path, no IP address. */
export function toDomain(value: string): string | undefined {
  if (value.length > 253 || /[\s/\\:@?#]/.test(value)) return undefined;
  const name = domainToASCII(value).replace(/\.$/, '');
  return /^([a-z0-9_-]+\.)+[a-z][a-z0-9-]*$/.test(name) ? name : undefined;
}

export const domain = scalar('a domain, such as example.com', toDomain);
export const httpUrl = scalar('a URL that starts with https:// or http:// and holds no password', (value) => {
  const { protocol, href, password } = new URL(value);
  return /^https?:$/.test(protocol) && !password ? href : undefined;
});

/** A list, or a single item in its place. */
export function list<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.preprocess((value) => (Array.isArray(value) ? value : [value]), z.array(item));
}

export function filledList<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return list(item).refine((items) => items.length > 0, 'expected at least one item');
}

export function mapping<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const known = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: ({ code }) =>
      code === 'unrecognized_keys' ? `unknown key; known here: ${known}` : `expected keys: ${known}`,
  });
}

/** Options whose main one may stand alone, as in `hellthread: 20`. `true` stands for the defaults if `main` is null. */
export function options<Shape extends z.ZodRawShape>(
  main: (keyof Shape & string) | null,
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return z.preprocess((value) => {
    if (isObject(value)) return value;
    if (main !== null) return { [main]: value };
    return enabled.safeParse(value).success ? {} : value;
  }, mapping(shape));
}

export function perKind<T>(value: z.ZodType<T>, example: string): z.ZodType<Record<string, T>> {
  return z.record(z.string().regex(/^(0|[1-9]\d{0,4})$/), value, {
    error: `expected single kinds as keys, as in ${example}`,
  });
}
