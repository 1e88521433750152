// What a query may cost the store, as far as its filters show. The unit is the reading of one event.
import { type Filter, tagConditionsOf } from '../../lib/nostr/filter.ts';
import { isReplaceable } from '../../lib/nostr/kinds.ts';
import { lookUpsOf } from '../../lib/search/cost.ts';
import type { Query } from './query.ts';

/** What any filter costs, and what one costs whose candidates the store has to sift. */
const FILTER_COST = 100;
const SIFTING_COST = 1000;
/** Looking up a value in an index. */
const LOOK_UP_COST = 0.2;

function costOfFilter(filter: Filter, verb: Query['verb']): number {
  const { ids, authors, kinds, search, limit = 0 } = filter;
  const textCost = search === undefined ? 0 : SIFTING_COST + LOOK_UP_COST * lookUpsOf(search, kinds);
  if (ids) return ids.length + textCost;
  if (authors && kinds?.every(isReplaceable)) return authors.length * kinds.length + textCost;
  const lists = [...tagConditionsOf(filter).map(([, values]) => values), ...(authors ? [authors] : [])];
  if (verb === 'COUNT' && lists.length === 0) return Number.POSITIVE_INFINITY;
  const values = lists.reduce((sum, list) => sum + list.length, 0);
  return limit + LOOK_UP_COST * values + (textCost || (lists.length > 1 ? SIFTING_COST : 0));
}

export function costOf({ asked, verb }: Query): number {
  return asked.reduce((total, filter) => total + FILTER_COST + costOfFilter(filter, verb), 0);
}

/** Whether the store can read the answer straight from one index, so that the query cannot cost much more than it seems. */
export function isPlain(query: Query): boolean {
  return query.verb === 'REQ' && costOf(query) < SIFTING_COST;
}
