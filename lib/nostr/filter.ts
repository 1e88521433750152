import { isHex, isIntegerIn, isObject, type NostrEvent } from './event.ts';
import { isAddressable, isReplaceable, MAX_KIND } from './kinds.ts';
import { quote, Refusal } from './refusal.ts';

/** A NIP-01 filter. An empty list matches nothing. */
export interface Filter {
  ids?: string[];
  authors?: string[];
  kinds?: number[];
  since?: number;
  until?: number;
  limit?: number;
  /** NIP-50. `FilterMatcher` leaves it to lib/search. */
  search?: string;
  [tag: `#${string}`]: string[];
  /** NIP-91: an event must have every one of these values. */
  [allOfTag: `&${string}`]: string[];
}

/** Each one multiplies the cost of a match, and real filters have one or two. */
const MAX_TAG_CONDITIONS = 16;

/** Hears of a value that no event can have, such as an author that is no key. */
export type OnOddValue = (field: string, value: unknown, expected: string) => void;

interface ItemType<T> {
  expected: string;
  is(item: unknown): item is T;
}

const KEY: ItemType<string> = {
  expected: '64-character lowercase hex strings',
  is: (item): item is string => isHex(item, 64),
};
const KIND: ItemType<number> = {
  expected: `integers from 0 to ${MAX_KIND}`,
  is: (item): item is number => isIntegerIn(item, 0, MAX_KIND),
};
const TEXT: ItemType<string> = { expected: 'strings', is: (item): item is string => typeof item === 'string' };

function listOf<T>(field: string, value: unknown, { expected, is }: ItemType<T>, onOdd?: OnOddValue): T[] {
  if (Array.isArray(value) && value.every(is)) return value.length > 1 ? [...new Set(value)] : value;
  if (!Array.isArray(value) || !onOdd) throw new Refusal('invalid', `${quote(field)} must be an array of ${expected}`);
  for (const item of value) if (!is(item)) onOdd(field, item, expected);
  return field.startsWith('&') ? [] : [...new Set(value.filter(is))];
}

/** Times and counts are whole, so rounding inwards selects just what the fraction does. */
function boundOf(field: 'since' | 'until' | 'limit', value: unknown): number {
  if (typeof value !== 'number' || Number.isNaN(value) || (field === 'limit' && value < 0)) {
    throw new Refusal('invalid', `"${field}" must be a number${field === 'limit' ? ', 0 or more' : ''}`);
  }
  const whole = field === 'since' ? Math.ceil(value) : Math.floor(value);
  // `|| 0` turns -0 into 0.
  return Math.max(-1, Math.min(whole, Number.MAX_SAFE_INTEGER)) || 0;
}

/**
 * Checks a filter. The result's lists have no repeats, and a null field counts as absent. With `onOdd`, a value that no
 * event can have matches nothing. Without it, such a value is refused, which suits a filter that a person typed.
 */
export function parseFilter(input: unknown, onOdd?: OnOddValue): Filter {
  if (!isObject(input)) throw new Refusal('invalid', 'a filter must be a JSON object');
  const filter: Filter = {};
  let tagConditions = 0;
  let hasAnd = false;
  for (const field in input) {
    const value = input[field];
    if (value === null || value === undefined) continue;
    if (field === 'ids' || field === 'authors') {
      filter[field] = listOf(field, value, KEY, onOdd);
    } else if (field === 'kinds') {
      filter.kinds = listOf(field, value, KIND, onOdd);
    } else if (field === 'since' || field === 'until' || field === 'limit') {
      filter[field] = boundOf(field, value);
    } else if (field === 'search') {
      if (!TEXT.is(value)) throw new Refusal('invalid', '"search" must be a string');
      if (value.trim() !== '') filter.search = value;
    } else if (isTagField(field)) {
      const values = listOf(field, value, TEXT, onOdd);
      filter[field] = values;
      hasAnd ||= field[0] === '&';
      tagConditions += field[0] === '&' ? Math.max(1, values.length) : 1;
      // A `#` list may yet be dropped for each `&` list, so this early check only bounds the work.
      if (tagConditions > 2 * MAX_TAG_CONDITIONS) break;
    } else {
      // Ignoring a condition would answer a wider question than the client asked.
      throw new Refusal('unsupported', `unknown filter field ${quote(field)}`);
    }
  }
  if (hasAnd && tagConditions <= 2 * MAX_TAG_CONDITIONS) tagConditions -= dropRequiredValues(filter);
  if (tagConditions > MAX_TAG_CONDITIONS) {
    const cause = `a filter may have at most ${MAX_TAG_CONDITIONS} tag conditions`;
    throw new Refusal('invalid', hasAnd ? `${cause}, and each value of an & list is one` : cause);
  }
  return filter;
}

type TagField = `#${string}` | `&${string}`;

export function isTagField(field: string): field is TagField {
  return field[0] === '#' || field[0] === '&';
}

/**
 * NIP-91: clients repeat the values of `&t` in `#t` for other relays, and there they do not count. Changes the filter
 * in place, and returns how many `#` lists held nothing else and are gone.
 */
export function dropRequiredValues(filter: Filter): number {
  let dropped = 0;
  for (const field of Object.keys(filter)) {
    const anyOf = `#${field.slice(1)}` as const;
    if (field[0] !== '&' || !filter[anyOf]?.length) continue;
    const required = new Set(filter[field as TagField]);
    filter[anyOf] = filter[anyOf].filter((value) => !required.has(value));
    if (filter[anyOf].length > 0) continue;
    delete filter[anyOf];
    dropped++;
  }
  return dropped;
}

/** An event needs a tag of this name with one of these values. `field` is where the filter says so. */
export type TagCondition = [name: string, values: string[], field: TagField];

/** One condition for each `#` list, and one for each value of an `&` list. */
export function tagConditionsOf(filter: Filter): TagCondition[] {
  const conditions: TagCondition[] = [];
  for (const field in filter) {
    if (!isTagField(field)) continue;
    const values = filter[field];
    if (!values) continue;
    if (field[0] === '#' || values.length === 0) conditions.push([field.slice(1), values, field]);
    else for (const value of values) conditions.push([field.slice(1), [value], field]);
  }
  return conditions;
}

export function hasAndList(filter: Filter): boolean {
  for (const field in filter) if (field[0] === '&') return true;
  return false;
}

/** A filter that any relay understands. It matches all that this one does, and more where this has an `&` list. */
export function withoutAndLists(filter: Filter): Filter {
  if (!hasAndList(filter)) return filter;
  const wider = Object.fromEntries(Object.entries(filter).filter(([field]) => field[0] !== '&')) as Filter;
  for (const [name, values, field] of tagConditionsOf(filter)) {
    // An empty `#` list stays, since it matches nothing.
    if (field[0] === '&' && (wider[`#${name}`]?.length ?? 2) > 1) wider[`#${name}`] = values;
  }
  return wider;
}

/** How many events the filter names, by their ids or their addresses. Infinite for an open-ended one. */
export function countNamedBy(filter: Filter): number {
  const { ids, authors, kinds } = filter;
  if (ids) return ids.length;
  if (!authors || !kinds) return Number.POSITIVE_INFINITY;
  const identifiers = filter['&d'] ? 1 : (filter['#d']?.length ?? Number.POSITIVE_INFINITY);
  let perAuthor = 0;
  for (const kind of kinds) {
    if (!isReplaceable(kind) && !isAddressable(kind)) return Number.POSITIVE_INFINITY;
    perAuthor += isReplaceable(kind) ? 1 : identifiers;
  }
  return authors.length * perAuthor || 0;
}

/** True where no event could match: an empty list, or an empty time range. */
export function matchesNothing(filter: Filter): boolean {
  if ((filter.since ?? 0) > (filter.until ?? Number.POSITIVE_INFINITY) || (filter.until ?? 0) < 0) return true;
  return Object.values(filter).some((value) => Array.isArray(value) && value.length === 0);
}

/** An event's tag values by name, for an event that meets many filters. */
export type TagIndex = ReadonlyMap<string, ReadonlySet<string>>;

export function indexTags(event: Pick<NostrEvent, 'tags'>): TagIndex {
  const index = new Map<string, Set<string>>();
  for (const [name = '', value] of event.tags) {
    if (value !== undefined) index.set(name, (index.get(name) ?? new Set<string>()).add(value));
  }
  return index;
}

interface Lookup<T> extends Iterable<T> {
  readonly size: number;
  has(value: T): boolean;
}

/** A filter prepared for many events. A class, since a gateway holds tens of thousands and closures cost more. */
export class FilterMatcher {
  private readonly ids?: Lookup<string>;
  private readonly authors?: Lookup<string>;
  private readonly kinds?: Lookup<number>;
  private readonly tags?: [string, Lookup<string>][];
  private readonly since?: number;
  private readonly until?: number;

  constructor(filter: Filter) {
    this.ids = filter.ids && lookupOf(filter.ids);
    this.authors = filter.authors && lookupOf(filter.authors);
    this.kinds = filter.kinds && lookupOf(filter.kinds);
    const tags = tagConditionsOf(filter);
    this.tags = tags.length > 0 ? tags.map(([name, values]) => [name, lookupOf(values)]) : undefined;
    this.since = filter.since;
    this.until = filter.until;
  }

  matches(event: Omit<NostrEvent, 'content' | 'sig'>, tagIndex?: TagIndex): boolean {
    if (this.kinds && !this.kinds.has(event.kind)) return false;
    if (this.since !== undefined && event.created_at < this.since) return false;
    if (this.until !== undefined && event.created_at > this.until) return false;
    if (this.authors && !this.authors.has(event.pubkey)) return false;
    if (this.ids && !this.ids.has(event.id)) return false;
    if (!this.tags) return true;
    if (tagIndex) return this.tags.every(([name, values]) => overlap(values, tagIndex.get(name)));
    return this.tags.every(([name, values]) =>
      event.tags.some((tag) => tag[0] === name && tag[1] !== undefined && values.has(tag[1])),
    );
  }
}

function overlap(a: Lookup<string>, b: Lookup<string> | undefined): boolean {
  if (!b) return false;
  if (a.size > b.size) return overlap(b, a);
  for (const value of a) if (b.has(value)) return true;
  return false;
}

class ShortList<T> implements Lookup<T> {
  private readonly values: readonly T[];

  constructor(values: readonly T[]) {
    this.values = values;
  }

  get size(): number {
    return this.values.length;
  }

  [Symbol.iterator](): Iterator<T> {
    return this.values.values();
  }

  has(value: T): boolean {
    return this.values.includes(value);
  }
}

function lookupOf<T>(values: readonly T[]): Lookup<T> {
  return values.length <= 8 ? new ShortList(values) : new Set(values);
}

export function matchesFilter(filter: Filter, event: NostrEvent): boolean {
  return new FilterMatcher(filter).matches(event);
}

/** The ids, if the query is one filter that has no other condition. */
export function onlyIdsOf(filters: readonly Filter[]): Filter['ids'] {
  const [filter] = filters;
  if (filters.length !== 1) return undefined;
  for (const field in filter) if (field !== 'ids' && field !== 'limit') return undefined;
  return filter?.ids;
}
