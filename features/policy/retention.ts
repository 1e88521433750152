// Which stored events have outlived the policy file's `retention`, and how they are found.
import type { z } from 'zod';
import { createdAtOfJson, idOfJson, kindOfJson, pubkeyOfJson } from '../../lib/nostr/event.ts';
import { isAddressable, isReplaceable, Kind } from '../../lib/nostr/kinds.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { Store } from '../../lib/store/store.ts';
import type { Rules } from '../access/public.ts';
import {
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
/** Other relays and clients learn of a deletion from these, so they stay. */
const DELETION_RECORDS: readonly number[] = [Kind.Deletion, Kind.Vanish];
const MAX_LISTED_KINDS = 100;

const rule = mapping({
  kinds: filledList(
    kindRange.refine(
      ([first, last]) => first !== last || !DELETION_RECORDS.includes(first),
      'kinds 5 and 62 record deletions, and are always kept',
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
  rules: list(rule),
  exempt: list(pubkey).default([]),
  exempt_allowed: flag.default(true),
  dry_run: flag.default(false),
  interval: duration.default(HOUR),
});

export type Retention = z.output<typeof retentionSchema>;
type RetentionRule = Retention['rules'][number];

export function describeRetentionRule({ kinds = [], category }: RetentionRule): string {
  return category ?? `kinds ${kinds.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(',')}`;
}

function covers({ kinds = [], category }: RetentionRule, kind: number): boolean {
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

/** Yields once for each page read, even with no ids, so that the caller can pace itself. Removes nothing. */
export async function* findOutlived(
  store: Store,
  retention: Retention,
  access: Rules,
  now: number,
): AsyncGenerator<{ rule: RetentionRule; ids: string[] }> {
  const exempt = new Set(retention.exempt);
  const isExempt = (author: string): boolean =>
    exempt.has(author) ||
    author === access.tables.meta.get('self') ||
    // A ban can be lifted, but what a sweep removed cannot be brought back.
    (retention.exempt_allowed && access.isListed(author));
  for (const rule of retention.rules) {
    const until = Math.ceil(now - rule.max_age / 1000) - 1;
    if (until < 0) continue;
    const hasOutlived = (json: string): boolean => {
      const kind = kindOfJson(json);
      if (DELETION_RECORDS.includes(kind) || retention.rules.find((one) => covers(one, kind)) !== rule) return false;
      return createdAtOfJson(json) <= until && !isExempt(pubkeyOfJson(json));
    };
    for await (const page of store.scan({ ...kindsOf(rule), until }, { visibility: SEE_ALL, now, order: 'oldest' })) {
      yield { rule, ids: page.filter(hasOutlived).map(idOfJson) };
    }
  }
}
