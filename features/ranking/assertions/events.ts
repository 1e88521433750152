// Kinds 30383 and 30384: the counts of each stored event or address that is engaged with.
import { monotonicNow } from '../../../lib/clock.ts';
import { isHex } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { isAddressable } from '../../../lib/nostr/kinds.ts';
import { parseAddress } from '../../../lib/nostr/lifecycle.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import { ENGAGEMENT_KINDS } from '../../../lib/search/engagement.ts';
import { type Ranks, rankTableOf } from '../../../lib/trust/ranks.ts';
import { accessOf } from '../../access/public.ts';
import { type Asserter, Assertion, type Results } from './asserter.ts';
import { EngagementCounts } from './counts.ts';

const TARGETS_PER_STEP = 100;
const MAX_ENGAGEMENTS = 100_000;
/** Nothing tells which targets a deletion concerned, so all assertions are checked this often. */
const REVIEW_INTERVAL = 15 * 60_000;

interface View {
  visibility: Visibility;
  ranks?: Ranks;
}

function filterFor(target: string): Filter | undefined {
  if (!target.includes(':')) return { ids: [target] };
  const address = parseAddress(target);
  if (!address || !isAddressable(address.kind)) return undefined;
  const { kind, pubkey } = address;
  return { kinds: [kind], authors: [pubkey], '#d': [target.slice(`${kind}:${pubkey}:`.length)] };
}

/** Undefined unless the target is stored, anyone may read it, and something counts. */
async function resultsOf(asserter: Asserter, target: string, { visibility, ranks }: View): Promise<Results> {
  const filter = filterFor(target);
  let isShown = false;
  if (filter) for await (const _ of asserter.read(filter, visibility)) isShown = true;
  if (!isShown) return undefined;
  const counts = new EngagementCounts(
    target,
    (key) => !visibility.bannedAuthors.has(key) && (ranks?.isTrusted(key) ?? true),
  );
  for (const tag of [isHex(target, 64) ? '#e' : '#a', '#q'] as const) {
    const referring: Filter = { kinds: [...ENGAGEMENT_KINDS], limit: MAX_ENGAGEMENTS };
    referring[tag] = [target];
    for await (const event of asserter.read(referring, visibility)) counts.add(event);
  }
  const { results } = counts;
  return Object.values(results).some((count) => count > 0) ? results : undefined;
}

async function assertTargets(asserter: Asserter, targets: Iterable<string>, view: View): Promise<void> {
  const [ids, addresses] = [new Map<string, Results>(), new Map<string, Results>()];
  for (const target of targets) {
    asserter.signal.throwIfAborted();
    (isHex(target, 64) ? ids : addresses).set(target, await resultsOf(asserter, target, view));
  }
  await asserter.update(Assertion.Event, ids);
  await asserter.update(Assertion.Address, addresses);
}

/** Each step takes some of the `engaged` targets, and some of those that are up for review. */
export async function assertEvents(asserter: Asserter, engaged: Set<string>): Promise<void> {
  const { context, signal } = asserter;
  const { rules } = await accessOf(context);
  let review: { subjects?: AsyncIterator<string>; view: View; startedAt: number } | undefined;
  const step = async (): Promise<void> => {
    const view = {
      visibility: rules.visibilityFor([]),
      ranks: await rankTableOf(context.store, context.config).read(),
    };
    const isCurrent = review?.view.visibility === view.visibility && review.view.ranks === view.ranks;
    if (!review || (!review.subjects && (!isCurrent || monotonicNow() - review.startedAt > REVIEW_INTERVAL))) {
      review = { subjects: asserter.subjects(Assertion.Event, Assertion.Address), view, startedAt: monotonicNow() };
    }
    const targets = new Set<string>();
    for (const target of engaged) {
      engaged.delete(target);
      if (targets.add(target).size === TARGETS_PER_STEP) break;
    }
    for (let count = 0; review.subjects && count < TARGETS_PER_STEP; count++) {
      const { done, value } = await review.subjects.next();
      if (done) review.subjects = undefined;
      else targets.add(value);
    }
    await assertTargets(asserter, targets, view);
  };
  while (!signal.aborted) await asserter.thenRest(step);
}
