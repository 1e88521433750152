import { createdAtOfJson } from '../../../nostr/event.ts';
import type { Filter } from '../../../nostr/filter.ts';
import { newestJsonFirst } from '../../results.ts';
import type { ScanOptions, Store } from '../../store.ts';

/** The rest of a scan whose last event so far was `last`. It leaves `limit` to the caller. */
export async function* scanAfter(
  store: Store,
  filter: Filter,
  options: ScanOptions,
  last: string,
): AsyncGenerator<string[]> {
  const [bound, direction] = options.order === 'newest' ? ['until', 1] : ['since', -1];
  for await (const page of store.scan({ ...filter, [bound]: createdAtOfJson(last), limit: undefined }, options)) {
    const rest = page.filter((json) => direction * newestJsonFirst(last, json) < 0);
    if (rest.length > 0) yield rest;
  }
}
