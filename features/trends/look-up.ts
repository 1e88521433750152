import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { isAddressable } from '../../lib/nostr/kinds.ts';
import { parseAddress } from '../../lib/nostr/lifecycle.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { Store } from '../../lib/store/store.ts';
import { checkDeadline, type RunOptions } from './references.ts';

export type Reader = Pick<Store, 'scan'>;

const LOOKUP_SIZE = 500;

export function* batchesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += LOOKUP_SIZE) yield items.slice(start, start + LOOKUP_SIZE);
}

/** Reads hidden events too, since a hidden target is left out while one that is not stored is listed. */
export async function* lookUp(store: Reader, filter: Filter, options: RunOptions): AsyncGenerator<NostrEvent> {
  checkDeadline(options);
  for await (const page of store.scan(filter, { visibility: SEE_ALL, now: options.now, order: 'newest' })) {
    for (const json of page) yield JSON.parse(json) as NostrEvent;
    checkDeadline(options);
  }
}

/** The stored events at those of the values that are addresses, among others of the same authors. */
export async function* versionsAt(store: Reader, values: string[], options: RunOptions): AsyncGenerator<NostrEvent> {
  const targets = values.flatMap((value) => parseAddress(value) ?? []);
  for (const kind of new Set(targets.map((target) => target.kind))) {
    for (const batch of batchesOf(targets.filter((target) => target.kind === kind))) {
      const filter: Filter = { kinds: [kind], authors: [...new Set(batch.map((target) => target.pubkey))] };
      const identifiers = batch.map(({ address, pubkey }) => address.slice(`${kind}:${pubkey}:`.length));
      // An event with no `d` tag has the empty identifier, and no `#d` finds it.
      if (isAddressable(kind) && !identifiers.includes('')) filter['#d'] = [...new Set(identifiers)];
      yield* lookUp(store, filter, options);
    }
  }
}
