import { AUTHOR_FIELD, ID_FIELD, markOf } from '../../lib/bus/log-summary.ts';
import { idOfJson, type NostrEvent, pubkeyOfJson, tagsOfJson } from '../../lib/nostr/event.ts';
import {
  type Filter,
  FilterMatcher,
  indexTags,
  matchesNothing,
  type TagIndex,
  tagConditionsOf,
} from '../../lib/nostr/filter.ts';
import type { SearchTest } from '../../lib/search/live.ts';
import { runAtOnce, type Steps } from '../../lib/steps.ts';

export interface LiveFilter {
  filter: Filter;
  /** The test for the filter's `search`, where it has one. */
  matchesSearch?: SearchTest;
}

export interface Subscriber {
  readonly filters: readonly LiveFilter[];
  readonly unknownWords?: readonly string[];
}

interface Entry<S> {
  subscriber: S;
  live: LiveFilter;
  matcher: FilterMatcher;
  /** The last event that this was tried against, since an event can reach an entry through many tags. */
  triedOn: number;
}

/** Most values have one subscriber, and a Set for each would triple the index's memory. */
type Bucket<S> = Entry<S> | Set<Entry<S>>;
type Shelf<S> = Map<string | number, Bucket<S>>;

/** Most REQs are closed before any event arrives, so this many wait to be indexed until one does. */
const MAX_UNINDEXED = 64;
/** An event with more tags than this gets an index of them, in place of a scan for each filter. */
const MAX_SCANNED_TAGS = 16;
const NOBODY: ReadonlySet<never> = new Set();

/** A tag's name, or one of the four numbers. */
type Field = string | number;
const [ANY, IDS, AUTHORS, KINDS] = [0, 1, 2, 3];

/** The field, and its values, under which a filter is least often tried in vain. */
function placeOf(filter: Filter): [field: Field, values: readonly (string | number)[]] {
  if (filter.ids) return [IDS, filter.ids];
  const tags = tagConditionsOf(filter).sort((a, b) => a[1].length - b[1].length);
  // A value as long as a key is an id, a key or an address. A short one, such as a hashtag, is shared by many.
  const reference = tags.find(([, values]) => (values[0]?.length ?? 0) >= 64);
  if (filter.authors && filter.authors.length <= (reference?.[1].length ?? Number.POSITIVE_INFINITY)) {
    return [AUTHORS, filter.authors];
  }
  const tag = reference ?? tags[0];
  if (tag) return [tag[0], tag[1]];
  return filter.kinds ? [KINDS, filter.kinds] : [ANY, [ANY]];
}

/** One event meets many indexes, and its tags are read once. */
const tagIndexes = new WeakMap<NostrEvent, TagIndex>();

function tagIndexOf(event: NostrEvent): TagIndex {
  const index = tagIndexes.get(event) ?? indexTags(event);
  tagIndexes.set(event, index);
  return index;
}

/** Counts the filters that accept each kind. */
export class KindCounts {
  private readonly counts = new Map<number, number>();
  private ofAnyKind = 0;

  add({ kinds }: Filter, change: 1 | -1): void {
    if (!kinds) this.ofAnyKind += change;
    for (const kind of kinds ?? []) {
      const count = (this.counts.get(kind) ?? 0) + change;
      if (count > 0) this.counts.set(kind, count);
      else this.counts.delete(kind);
    }
  }

  has(kind: number): boolean {
    return this.ofAnyKind > 0 || this.counts.has(kind);
  }
}

/** Finds an event's subscribers at a cost that follows the matches, not the number of subscriptions. */
export class LiveIndex<S extends Subscriber> {
  private readonly shelves = new Map<Field, Shelf<S>>();
  private readonly entries = new Map<S, Entry<S>[]>();
  private readonly unindexed = new Set<S>();
  private readonly kindsByAuthor = new KindCounts();
  private readonly kindsByTag = new KindCounts();
  /** How many shelved values have each mark. Kept only once a summary has been asked about. */
  private marks?: Map<number, number>;
  private eventsSeen = 0;
  /** Of the event that is being matched. */
  private tagIndex: TagIndex | undefined;
  private readonly maxUnindexed: number;

  constructor(maxUnindexed = MAX_UNINDEXED) {
    this.maxUnindexed = maxUnindexed;
  }

  get size(): number {
    return this.entries.size + this.unindexed.size;
  }

  subscribers(): S[] {
    return [...this.entries.keys(), ...this.unindexed];
  }

  add(subscriber: S): void {
    if (this.unindexed.size >= this.maxUnindexed) this.index(this.unindexed.values().next().value as S);
    this.unindexed.add(subscriber);
  }

  remove(subscriber: S): void {
    if (this.unindexed.delete(subscriber)) return;
    for (const entry of this.entries.get(subscriber) ?? []) {
      const [field, values] = placeOf(entry.live.filter);
      this.kindsOn(field)?.add(entry.live.filter, -1);
      const shelf = this.shelves.get(field);
      if (!shelf) continue;
      for (const value of values) {
        const bucket = shelf.get(value);
        if (bucket instanceof Set) bucket.delete(entry);
        if (bucket === entry || (bucket instanceof Set && bucket.size === 0)) {
          shelf.delete(value);
          this.countMark(field, value, -1);
        }
      }
      if (shelf.size === 0) this.shelves.delete(field);
    }
    this.entries.delete(subscriber);
  }

  /** False if no filter matches the event. Every gateway asks this of every event, so it parses at most the tags. */
  mayMatch(json: string, kind: number): boolean {
    this.indexWaiting();
    const { shelves } = this;
    if (shelves.has(ANY) || shelves.get(KINDS)?.has(kind) || shelves.get(IDS)?.has(idOfJson(json))) return true;
    if (this.kindsByAuthor.has(kind) && shelves.get(AUTHORS)?.has(pubkeyOfJson(json))) return true;
    if (!this.kindsByTag.has(kind)) return false;
    return tagsOfJson(json).some((tag) => shelves.get(tag[0] as string)?.has(tag[1] as string));
  }

  /** The same from an event's marks in a log summary. */
  mayMatchMarks(kind: number, marks: Int32Array, start: number, end: number): boolean {
    this.indexWaiting();
    const { shelves } = this;
    const known = this.marks ?? this.markAll();
    if (shelves.has(ANY) || shelves.get(KINDS)?.has(kind)) return true;
    if (shelves.has(IDS) && known.has(marks[start] as number)) return true;
    if (this.kindsByAuthor.has(kind) && known.has(marks[start + 1] as number)) return true;
    if (!this.kindsByTag.has(kind)) return false;
    for (let place = start + 2; place < end; place++) if (known.has(marks[place] as number)) return true;
    return false;
  }

  match(event: NostrEvent): ReadonlySet<S> {
    this.indexWaiting();
    let matched: Set<S> | undefined;
    for (const entries of this.begin(event)) {
      for (const entry of entries) {
        if (!this.attempt(entry, event)) continue;
        const { matchesSearch } = entry.live;
        if (!matchesSearch || runAtOnce(matchesSearch(event, entry.subscriber.unknownWords)))
          matched = (matched ?? new Set<S>()).add(entry.subscriber);
      }
    }
    return matched ?? NOBODY;
  }

  /** `match`, one filter at a time. Subscribers may come and go between steps, but no other event may begin. */
  *matchInSteps(event: NostrEvent, found: (subscriber: S) => void): Steps {
    for (const subscriber of [...this.unindexed]) {
      if (this.unindexed.has(subscriber)) this.index(subscriber);
      yield;
    }
    const matched = new Set<S>();
    for (const entries of this.begin(event)) {
      for (const entry of entries) {
        const { subscriber, live } = entry;
        const isCandidate = !matched.has(subscriber) && this.attempt(entry, event);
        if (isCandidate && (!live.matchesSearch || (yield* live.matchesSearch(event, subscriber.unknownWords)))) {
          matched.add(subscriber);
          found(subscriber);
        }
        yield;
      }
    }
  }

  private markAll(): Map<number, number> {
    this.marks = new Map();
    for (const [field, shelf] of this.shelves) for (const value of shelf.keys()) this.countMark(field, value, 1);
    return this.marks;
  }

  private countMark(field: Field, value: string | number, change: 1 | -1): void {
    if (!this.marks || typeof value === 'number') return;
    const mark = markOf(field === IDS ? ID_FIELD : field === AUTHORS ? AUTHOR_FIELD : (field as string), value);
    const count = (this.marks.get(mark) ?? 0) + change;
    if (count > 0) this.marks.set(mark, count);
    else this.marks.delete(mark);
  }

  private kindsOn(field: Field): KindCounts | undefined {
    if (typeof field === 'string') return this.kindsByTag;
    return field === AUTHORS ? this.kindsByAuthor : undefined;
  }

  /** Starts on an event, and gives the entries that are filed under its values. */
  private begin(event: NostrEvent): Iterable<Entry<S>>[] {
    this.eventsSeen++;
    this.tagIndex = undefined;
    const buckets = new Set<Bucket<S>>();
    const look = (field: Field, value: string | number): void => {
      const bucket = this.shelves.get(field)?.get(value);
      if (bucket) buckets.add(bucket);
    };
    look(ANY, ANY);
    look(IDS, event.id);
    look(AUTHORS, event.pubkey);
    look(KINDS, event.kind);
    for (const tag of event.tags) if (tag.length > 1) look(tag[0] as string, tag[1] as string);
    return Array.from(buckets, (bucket) => (bucket instanceof Set ? bucket : [bucket]));
  }

  /** Whether the event meets the filter's conditions other than `search`. True at most once for an event. */
  private attempt(entry: Entry<S>, event: NostrEvent): boolean {
    if (entry.triedOn === this.eventsSeen) return false;
    entry.triedOn = this.eventsSeen;
    if (event.tags.length > MAX_SCANNED_TAGS && entry.live.filter.kinds?.includes(event.kind) !== false) {
      this.tagIndex ??= tagIndexOf(event);
    }
    return entry.matcher.matches(event, this.tagIndex);
  }

  private indexWaiting(): void {
    for (const subscriber of this.unindexed) this.index(subscriber);
  }

  private index(subscriber: S): void {
    const entries = subscriber.filters
      .filter(({ filter }) => !matchesNothing(filter))
      .map((live) => ({ subscriber, live, matcher: new FilterMatcher(live.filter), triedOn: 0 }));
    for (const entry of entries) this.shelve(entry);
    this.entries.set(subscriber, entries);
    this.unindexed.delete(subscriber);
  }

  private shelve(entry: Entry<S>): void {
    const [field, values] = placeOf(entry.live.filter);
    const shelf: Shelf<S> = this.shelves.get(field) ?? new Map();
    this.shelves.set(field, shelf);
    this.kindsOn(field)?.add(entry.live.filter, 1);
    for (const value of values) {
      const bucket = shelf.get(value);
      if (!bucket) this.countMark(field, value, 1);
      if (bucket instanceof Set) bucket.add(entry);
      else shelf.set(value, bucket ? new Set([bucket, entry]) : entry);
    }
  }
}
