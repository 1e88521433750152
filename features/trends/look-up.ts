import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { Store } from '../../lib/store/store.ts';
import { checkDeadline, type RunOptions } from './references.ts';

export type Reader = Pick<Store, 'scan'>;

/** Reads hidden events too, since a hidden target is left out while one that is not stored is listed. */
export async function* lookUp(store: Reader, filter: Filter, options: RunOptions): AsyncGenerator<NostrEvent> {
  checkDeadline(options);
  for await (const page of store.scan(filter, { visibility: SEE_ALL, now: options.now, order: 'newest' })) {
    for (const json of page) yield JSON.parse(json) as NostrEvent;
    checkDeadline(options);
  }
}
