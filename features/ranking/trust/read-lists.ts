import { monotonicNow } from '../../../lib/clock.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import { SEE_ALL, type Visibility } from '../../../lib/nostr/visibility.ts';
import type { Store } from '../../../lib/store/store.ts';

const AUTHORS_PER_READ = 500;
/** From this many authors, and this share of the stored lists, one pass over all lists beats a disk seek for each. */
const ONE_PASS = { authors: 5000, share: 1 / 4 };
const COUNT_TIMEOUT = 60_000;

async function isWorthOnePass(store: Store, authors: number): Promise<boolean> {
  if (authors < ONE_PASS.authors) return false;
  // With nothing hidden or expired, the index alone has the count.
  const options = { visibility: SEE_ALL, now: 0, deadline: monotonicNow() + COUNT_TIMEOUT };
  return authors >= ONE_PASS.share * (await store.count([{ kinds: [Kind.Follows] }], options)).count;
}

/** A `ListReader` on the store. It calls `onStep` between reads. */
export async function* readLists(
  store: Store,
  authors: string[],
  bans: Visibility,
  onStep?: () => void,
): AsyncGenerator<string[]> {
  // A disk reads ahead only in the order in which it was written.
  const options = { visibility: { ...bans, privateKinds: [] }, now: nowInSeconds(), order: 'oldest' } as const;
  const kinds = [Kind.Follows];
  if (await isWorthOnePass(store, authors.length)) {
    for await (const page of store.scan({ kinds }, options)) {
      onStep?.();
      yield page;
    }
    return;
  }
  for (let start = 0; start < authors.length; start += AUTHORS_PER_READ) {
    onStep?.();
    yield* store.scan({ kinds, authors: authors.slice(start, start + AUTHORS_PER_READ) }, options);
  }
}
