import { isHex, isIntegerIn, isObject, type NostrEvent } from './event.ts';
import { MAX_KIND } from './kinds.ts';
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
}

/** Each one multiplies the cost of a match, and real filters have one or two. */
const MAX_TAG_CONDITIONS = 16;

function listOf<T>(field: string, value: unknown, expected: string, isItem: (item: unknown) => item is T): T[] {
  if (!Array.isArray(value) || !value.every(isItem)) {
    throw new Refusal('invalid', `${quote(field)} must be an array of ${expected}`);
  }
  return value.length > 1 ? [...new Set(value)] : value;
}

const isKey = (item: unknown): item is string => isHex(item, 64);
const isKind = (item: unknown): item is number => isIntegerIn(item, 0, MAX_KIND);
const isText = (item: unknown): item is string => typeof item === 'string';

/** Checks a client's filter. The result's lists have no repeats, and a null field counts as absent. */
export function parseFilter(input: unknown): Filter {
  if (!isObject(input)) throw new Refusal('invalid', 'a filter must be a JSON object');
  const filter: Filter = {};
  let tagConditions = 0;
  for (const field in input) {
    const value = input[field];
    if (value === null || value === undefined) continue;
    if (field === 'ids' || field === 'authors') {
      filter[field] = listOf(field, value, '64-character lowercase hex strings', isKey);
    } else if (field === 'kinds') {
      filter.kinds = listOf(field, value, `integers from 0 to ${MAX_KIND}`, isKind);
    } else if (field === 'since' || field === 'until' || field === 'limit') {
      if (!isIntegerIn(value, field === 'limit' ? 0 : -Number.MAX_VALUE, Number.MAX_VALUE)) {
        throw new Refusal(
          'invalid',
          `"${field}" must be ${field === 'limit' ? 'an integer, 0 or more' : 'an integer'}`,
        );
      }
      filter[field] = Math.max(-1, Math.min(value, Number.MAX_SAFE_INTEGER));
    } else if (field === 'search') {
      if (!isText(value)) throw new Refusal('invalid', '"search" must be a string');
      if (value.trim() !== '') filter.search = value;
    } else if (field.startsWith('#')) {
      if (++tagConditions > MAX_TAG_CONDITIONS) {
        throw new Refusal('invalid', `a filter may have at most ${MAX_TAG_CONDITIONS} tag conditions`);
      }
      filter[field as `#${string}`] = listOf(field, value, 'strings', isText);
    } else {
      // Ignoring a condition would answer a wider question than the client asked.
      throw new Refusal('unsupported', `unknown filter field ${quote(field)}`);
    }
  }
  return filter;
}

/** The filter's tag conditions, with names stripped of their `#`. */
export function tagConditionsOf(filter: Filter): [name: string, values: string[]][] {
  const conditions: [string, string[]][] = [];
  for (const field in filter) {
    const values = field.startsWith('#') ? filter[field as `#${string}`] : undefined;
    if (values) conditions.push([field.slice(1), values]);
  }
  return conditions;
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
