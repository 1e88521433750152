import { setImmediate as nextTurn } from 'node:timers/promises';
import { createdAtOfJson, idOfJson, nowInSeconds } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import type { ScanOptions, Store } from '../../../lib/store/store.ts';
import { ITEM_BYTES, type Item, mergeItems, packItems } from './item-set.ts';

export interface ItemPage {
  packed: Buffer;
  /** The `until` that continues with older events. Absent on the last page. */
  next?: number;
}

/** The validator's procedure that gives a gateway one ItemPage, with `packed` in base64. */
export const ITEMS_PROCEDURE = 'transfer.items';
const SORTED_AT_ONCE = 20_000;

/** The newest `wanted` matches and the rest of their last second, so that a time alone says where to go on. */
export async function readItems(
  store: Pick<Store, 'scan'>,
  filter: Filter,
  visibility: Visibility,
  wanted: number,
  limits: Pick<ScanOptions, 'deadline' | 'mayLag' | 'onGap'> = {},
): Promise<ItemPage> {
  let packed: Buffer = Buffer.alloc(0);
  let items: Item[] = [];
  let second: number | undefined;
  const options = { visibility, now: nowInSeconds(), order: 'newest', ...limits } as const;
  for await (const page of store.scan(filter, options)) {
    for (const json of page) {
      const created_at = createdAtOfJson(json);
      if (created_at !== second && packed.length / ITEM_BYTES + items.length >= wanted) {
        return { packed: mergeItems(packed, packItems(items)), next: created_at };
      }
      second = created_at;
      // A slice would keep the whole event's text alive.
      items.push({ created_at, id: Buffer.from(idOfJson(json), 'latin1').toString('latin1') });
    }
    if (items.length >= SORTED_AT_ONCE) [packed, items] = [mergeItems(packed, packItems(items)), []];
    // SQLite's pages need no I/O wait, so without this the worker would serve nothing else meanwhile.
    await nextTurn();
  }
  return { packed: mergeItems(packed, packItems(items)) };
}
