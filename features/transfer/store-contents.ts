import { nowInSeconds } from '../../lib/nostr/event.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import { type Mark, OWN_COLLECTIONS, type StateEntry, type Store } from '../../lib/store/store.ts';
import { JOURNAL } from '../access/public.ts';

const STATE_PAGE = 1000;

/** All that a relay knows, in pages. */
export interface Contents {
  records(): AsyncIterable<[collection: string, entries: StateEntry[]]>;
  marks(): AsyncIterable<Mark[]>;
  /** Oldest first, so that an event which replaces one that has not been read yet is read later. */
  events(): AsyncIterable<string[]>;
}

export function contentsOf(store: Store): Contents {
  return {
    async *records() {
      for (const collection of await store.state.collections()) {
        // Each store numbers its own changes, and keeps its own notes on its scores.
        if (collection === JOURNAL || collection.startsWith(OWN_COLLECTIONS)) continue;
        for (let after: string | undefined; ; ) {
          const page = await store.state.list(collection, { after, limit: STATE_PAGE });
          if (page.length === 0) break;
          yield [collection, page];
          after = page.at(-1)?.key;
        }
      }
    },
    marks: () => store.tombstones(),
    events: () => store.scan({}, { visibility: SEE_ALL, now: nowInSeconds(), order: 'oldest' }),
  };
}
