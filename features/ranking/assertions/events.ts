// Kinds 30383 and 30384: the counts of each stored event or address that is engaged with.
import { isHex } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { isAddressable } from '../../../lib/nostr/kinds.ts';
import { parseAddress } from '../../../lib/nostr/lifecycle.ts';
import { ENGAGEMENT_KINDS, targetsOf } from '../../../lib/search/engagement.ts';
import { rankTableOf } from '../../../lib/trust/ranks.ts';
import { accessOf } from '../../access/public.ts';
import { type Asserter, Assertion, type Results } from './asserter.ts';
import { EngagementCounts } from './counts.ts';
import { Review, recentlyEngaged, type View } from './review.ts';

const TARGETS_PER_STEP = 100;
const MAX_ENGAGEMENTS = 100_000;

const isId = (target: string): boolean => isHex(target, 64);

function filtersFor(targets: readonly string[]): Filter[] {
  const filters: Filter[] = [{ ids: targets.filter(isId) }];
  for (const target of targets) {
    const address = parseAddress(target);
    if (!address || !isAddressable(address.kind)) continue;
    const { kind, pubkey } = address;
    const identifier = target.slice(`${kind}:${pubkey}:`.length);
    // An event with no `d` tag has the empty identifier, and no `#d` finds it.
    filters.push({ kinds: [kind], authors: [pubkey], ...(identifier !== '' && { '#d': [identifier] }) });
  }
  return filters;
}

/** Those that are stored, and that anyone may read. */
async function shownAmong(asserter: Asserter, targets: readonly string[], view: View): Promise<Set<string>> {
  const shown = new Set<string>();
  for (const filter of filtersFor(targets)) {
    for await (const event of asserter.read(filter, view.visibility)) {
      for (const target of targetsOf(event)) if (targets.includes(target)) shown.add(target);
    }
  }
  return shown;
}

/** Undefined if nothing counts. */
async function resultsOf(asserter: Asserter, target: string, { visibility, ranks }: View): Promise<Results> {
  const counts = new EngagementCounts(
    target,
    (key) => !visibility.bannedAuthors.has(key) && (ranks?.isTrusted(key) ?? true),
  );
  for (const tag of [isId(target) ? '#e' : '#a', '#q'] as const) {
    const referring: Filter = { kinds: [...ENGAGEMENT_KINDS], limit: MAX_ENGAGEMENTS };
    referring[tag] = [target];
    for await (const event of asserter.read(referring, visibility)) counts.add(event);
  }
  const { results } = counts;
  return Object.values(results).some((count) => count > 0) ? results : undefined;
}

async function assertTargets(asserter: Asserter, targets: readonly string[], view: View): Promise<void> {
  const shown = await shownAmong(asserter, targets, view);
  const [ids, addresses] = [new Map<string, Results>(), new Map<string, Results>()];
  for (const target of targets) {
    asserter.signal.throwIfAborted();
    const results = shown.has(target) ? await resultsOf(asserter, target, view) : undefined;
    (isId(target) ? ids : addresses).set(target, results);
  }
  await asserter.update(Assertion.Event, ids);
  await asserter.update(Assertion.Address, addresses);
}

/** Each step takes some of the `engaged` targets, and as many of those that are up for review. */
export async function assertEvents(asserter: Asserter, engaged: Set<string>): Promise<void> {
  const { context, signal } = asserter;
  const { rules } = await accessOf(context);
  const table = rankTableOf(context.store, context.config);
  const reviews = [
    new Review(() => recentlyEngaged(asserter)),
    new Review(() => asserter.subjects(Assertion.Event, Assertion.Address)),
  ];
  const step = async (view: View): Promise<void> => {
    const targets = new Set<string>();
    for (const target of engaged) {
      engaged.delete(target);
      if (targets.add(target).size === TARGETS_PER_STEP) break;
    }
    for (const review of reviews) {
      for (const target of await review.take(TARGETS_PER_STEP / reviews.length, view)) targets.add(target);
    }
    if (targets.size > 0) await assertTargets(asserter, [...targets], view);
  };
  while (!signal.aborted) {
    const view = { ranks: await table.whenRanked(signal), visibility: rules.visibilityFor([]) };
    await asserter.thenRest(() => step(view));
  }
}
