// Which stored events have outlived the policy file's `retention`, and how they are found.

import type { z } from 'zod';
import { createdAtOfJson, idOfJson, kindOfJson, pubkeyOfJson } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { isAddressable, isReplaceable, Kind } from '../../lib/nostr/kinds.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { Store } from '../../lib/store/store.ts';
import type { Rules } from '../access/public.ts';
import {
  bytes,
  duration,
  filledList,
  flag,
  HOUR,
  hasKind,
  kindRange,
  list,
  mapping,
  oneOf,
  pubkey,
  scalar,
} from './values.ts';

const CATEGORIES = {
  regular: (kind: number): boolean => !isReplaceable(kind) && !isAddressable(kind),
  replaceable: isReplaceable,
  addressable: isAddressable,
  all: (): boolean => true,
};
const MAX_LISTED_KINDS = 100;

const rule = mapping({
  kinds: filledList(
    kindRange.refine(
      ([first, last]) => first !== last || first !== Kind.Vanish,
      'kind 62 is a request to vanish, and is always kept',
    ),
  ).optional(),
  category: oneOf('regular', 'replaceable', 'addressable', 'all').optional(),
  max_age: scalar('forever, or a duration with its unit, such as 30min, 12h, 90d or 1y', (value) => {
    // Someone who means six months by `6m` would lose everything.
    if (/[\d ]m$/.test(value)) return undefined;
    return value.toLowerCase() === 'forever' ? Number.POSITIVE_INFINITY : duration.parse(value);
  }),
}).refine(({ kinds, category }) => !kinds !== !category, 'expected either kinds or category');

export const retentionSchema = mapping({
  rules: list(rule).optional(),
  // A bare number is likely meant as gigabytes, and as bytes it would empty the store.
  max_size: scalar('a size with its unit, such as 500MB or 20GB', (value) =>
    /[kmgt]i?b$/i.test(value) ? bytes.parse(value) : undefined,
  ).optional(),
  exempt: list(pubkey).default([]),
  exempt_allowed: flag.default(true),
  dry_run: flag.default(false),
  interval: duration.default(HOUR),
})
  .refine(({ rules, max_size }) => rules ?? max_size, 'expected rules or max_size')
  .transform(({ rules = [], ...rest }) => ({ rules, ...rest }));

export type Retention = z.output<typeof retentionSchema>;
type RetentionRule = Retention['rules'][number];

export function describeRetentionRule({ kinds = [], category }: RetentionRule): string {
  return category ?? `kinds ${kinds.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(',')}`;
}

function covers({ kinds = [], category }: RetentionRule, kind: number): boolean {
  // Other relays and clients learn of a deletion from these, so only a rule that names kind 5 itself covers it.
  if (kind === Kind.Vanish) return false;
  if (kind === Kind.Deletion) return kinds.some(([first, last]) => first === kind && last === kind);
  return category ? CATEGORIES[category](kind) : hasKind(kinds, kind);
}

/** Narrows the scan where the rule names few kinds. */
function kindsOf({ kinds }: RetentionRule): { kinds?: number[] } {
  if (!kinds || kinds.reduce((sum, [first, last]) => sum + last - first + 1, 0) > MAX_LISTED_KINDS) return {};
  return {
    kinds: [
      ...new Set(kinds.flatMap(([first, last]) => Array.from({ length: last - first + 1 }, (_, step) => first + step))),
    ],
  };
}

/** The name under which the events are counted that go for `max_size`. */
export const OVER_SIZE = 'over max_size';

/** Yields once for each page read, even with no ids, so that the caller can pace itself. Removes nothing. */
export async function* findOutlived(
  store: Store,
  retention: Retention,
  access: Rules,
  now: number,
): AsyncGenerator<{ cause: string; ids: string[] }> {
  const exempt = new Set(retention.exempt);
  const isExempt = (author: string): boolean =>
    exempt.has(author) ||
    author === access.tables.meta.get('self') ||
    // A ban can be lifted, but what a sweep removed cannot be brought back.
    (retention.exempt_allowed && access.isListed(author));
  const ruleFor = (json: string): RetentionRule | undefined =>
    retention.rules.find((one) => covers(one, kindOfJson(json)));
  const untilOf = ({ max_age }: RetentionRule): number => Math.ceil(now - max_age / 1000) - 1;
  const hasOutlived = (json: string, rule = ruleFor(json)): boolean =>
    rule !== undefined && createdAtOfJson(json) <= untilOf(rule) && !isExempt(pubkeyOfJson(json));
  const scan = (filter: Filter): AsyncIterable<string[]> =>
    store.scan(filter, { visibility: SEE_ALL, now, order: 'oldest' });

  for (const rule of retention.rules) {
    if (untilOf(rule) < 0) continue;
    for await (const page of scan({ ...kindsOf(rule), until: untilOf(rule) })) {
      const ids = page.filter((json) => ruleFor(json) === rule && hasOutlived(json, rule)).map(idOfJson);
      yield { cause: describeRetentionRule(rule), ids };
    }
  }
  if (retention.max_size === undefined) return;

  const isProtected = (json: string): boolean => {
    const [kind, rule] = [kindOfJson(json), ruleFor(json)];
    // A profile or a list is current however old it is.
    const isKept = rule
      ? !Number.isFinite(rule.max_age)
      : isReplaceable(kind) || kind === Kind.Deletion || kind === Kind.Vanish;
    return isKept || isExempt(pubkeyOfJson(json));
  };
  // In a dry run the events that have outlived a rule are still there.
  let excess = -retention.max_size;
  for await (const page of scan({})) {
    for (const json of page) if (!hasOutlived(json)) excess += Buffer.byteLength(json);
    yield { cause: OVER_SIZE, ids: [] };
  }
  for await (const page of excess > 0 ? scan({}) : []) {
    const ids: string[] = [];
    for (const json of page) {
      if (excess <= 0 || isProtected(json) || hasOutlived(json)) continue;
      excess -= Buffer.byteLength(json);
      ids.push(idOfJson(json));
    }
    yield { cause: OVER_SIZE, ids };
    if (excess <= 0) return;
  }
}
