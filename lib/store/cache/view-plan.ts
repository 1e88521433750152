// How a filter splits into views: one for each value of one of its lists, all with the filter's other conditions.
import { type Filter, tagConditionsOf } from '../../nostr/filter.ts';
import { isReplaceable } from '../../nostr/kinds.ts';

const MAX_EXACT_VALUES = 500;
/** A view of one in very many values would seldom be deep enough for the next filter. */
const MAX_OPEN_VALUES = 100;
const MAX_SIGNATURE_LENGTH = 1000;

export type Value = string | number;

export interface ViewPlan {
  /** A filter's field, such as `ids`, `authors` or `#e`. */
  field: string;
  values: readonly Value[];
  /** The filter's other lists. */
  rest: Filter;
  /** Equal for equal `rest`. */
  signature: string;
  /** Where one value can match only so many events: an id, or an author's replaceable kinds. */
  eventsPerValue?: number;
}

export function planViews(filter: Filter): ViewPlan | undefined {
  const { ids, authors, kinds } = filter;
  const lists: [field: string, values: readonly Value[]][] = [];
  if (ids) lists.push(['ids', ids]);
  if (authors) lists.push(['authors', authors]);
  const required = new Map<string, readonly Value[]>();
  for (const [, values, field] of tagConditionsOf(filter)) {
    if (field[0] === '#') lists.push([field, values]);
    else required.set(field, filter[field] as string[]);
  }
  // An `&` list cannot be split, but each of its matches is among the events with its first value.
  for (const [field, values] of required)
    if (lists.length === 0) lists.push([`#${field.slice(1)}`, values.slice(0, 1)]);
  const eventsPerValue = ids ? 1 : authors && kinds?.every(isReplaceable) ? kinds.length : undefined;
  // The longest list is split, which leaves the shortest signature.
  if (eventsPerValue === undefined) lists.sort((a, b) => b[1].length - a[1].length);
  if (kinds) lists.push(['kinds', kinds]);

  const [split, ...others] = lists;
  for (const list of required) others.push(list);
  if (!split) return undefined;
  const [field, values] = split;
  if (values.length > (eventsPerValue ? MAX_EXACT_VALUES / eventsPerValue : MAX_OPEN_VALUES)) return undefined;
  const rest = Object.fromEntries(others.map(([name, list]) => [name, list.toSorted()])) as Filter;
  const signature = JSON.stringify(rest);
  return signature.length > MAX_SIGNATURE_LENGTH ? undefined : { field, values, rest, signature, eventsPerValue };
}
