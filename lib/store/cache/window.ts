import { type NostrEvent, newestFirst, tagValues } from '../../nostr/event.ts';
import { type Filter, tagConditionsOf } from '../../nostr/filter.ts';
import { isReplaceable, Kind } from '../../nostr/kinds.ts';
import { type Candidates, without } from './answer.ts';
import type { Entries, Entry, Holder } from './entry.ts';
import type { KeyedEvent, Loaded } from './source.ts';
import { Threads } from './threads.ts';
import { countUpTo, insertAll, remove, type Timeline } from './timeline.ts';

/** What an event's place under one value takes, where that value is new to the index. */
const POSTING_SIZE = 150;
/** Old events leave in lots of this share of the window, so that each timeline is cut once for many. */
const EVICTED_SHARE = 1 / 64;

/** Indexing more values of one tag than this would hold up the thread. Such an event is noted under `wide#` and the name. */
const MAX_INDEXED_VALUES = 500;

type Value = string | number;

/** The window's events that have one value in one field. */
interface Postings {
  field: string;
  value: Value;
  timeline: Timeline;
}

interface Member {
  entry: Entry;
  postings: Postings[];
  size: number;
}

/** Follow lists have most of all tags, and nobody asks for just the newest followers. */
function isIndexed(name: string, kinds: readonly number[] | undefined): boolean {
  return name === 'e' || (name.length === 1 && kinds !== undefined && !kinds.some(isReplaceable));
}

/** The names of which the event has too many tags to index. */
function wideNamesOf({ tags }: NostrEvent): string[] {
  if (tags.length <= MAX_INDEXED_VALUES) return [];
  const counts = new Map<string, number>();
  for (const [name] of tags) if (name?.length === 1) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts].filter(([, count]) => count > MAX_INDEXED_VALUES).map(([name]) => name);
}

/**
 * The stored events whose `created_at` is above a floor, indexed by id, author, kind and one-letter tag. Follow lists
 * would take half of the memory, and are asked for by author, so they are left out unless they are part of a thread.
 */
export class RecentWindow implements Holder {
  floor = Number.POSITIVE_INFINITY;
  /** The size of its events and of its index. */
  bytes = 0;
  indexBytes = 0;
  readonly threads = new Threads();
  private readonly entries: Entries;
  private readonly members = new Map<string, Member>();
  /** By a filter's field, such as `authors` or `#e`, and then by value. */
  private readonly index = new Map<string, Map<Value, Postings>>();
  private all: Timeline = [];
  private newestLeftOut = -1;
  /** A busy second has thousands of events in no order, and putting each in its place would move the rest each time. */
  private readonly unplaced = new Map<Timeline, Entry[]>();

  constructor(entries: Entries) {
    this.entries = entries;
  }

  /** Call `settle` after a run of `add` and `remove`, before anything else. */
  add(stored: KeyedEvent): void {
    const { event } = stored;
    if (event.created_at <= this.floor) this.threads.noteOlder(tagValues(event, 'e'));
    if (event.created_at <= this.floor || this.members.has(event.id) || this.leavesOut(event)) return;
    const { entry, postings } = this.admit(stored);
    this.putOn(this.all, entry);
    for (const { timeline } of postings) this.putOn(timeline, entry);
  }

  settle(): void {
    for (const [timeline, added] of this.unplaced) insertAll(timeline, added);
    this.unplaced.clear();
  }

  /** Lowers the floor. `loaded` must reach up to the present one. */
  extend({ events, floor }: Loaded): void {
    const older = events.filter(({ event }) => event.created_at <= this.floor && !this.leavesOut(event));
    const members = older.sort((a, b) => newestFirst(b.event, a.event)).map((stored) => this.admit(stored));
    const additions = new Map<Postings, Timeline>();
    for (const { entry, postings } of members) {
      for (const list of postings) {
        const added = additions.get(list);
        if (added) added.push(entry);
        else additions.set(list, [entry]);
      }
    }
    for (const [list, added] of additions) list.timeline = added.concat(list.timeline);
    this.all = members.map(({ entry }) => entry).concat(this.all);
    this.floor = Math.min(this.floor, floor);
  }

  remove(entry: Entry): void {
    this.takeOff(this.all, entry);
    for (const list of this.dismiss(entry)) {
      this.takeOff(list.timeline, entry);
      this.dropIfEmpty(list);
    }
  }

  /** Raises the floor until the window fits. */
  shrinkTo(maxBytes: number): void {
    while (this.bytes > maxBytes) {
      this.floor = (this.all[Math.floor(this.all.length * EVICTED_SHARE)] as Entry).created_at;
      const touched = new Set<Postings>();
      for (const entry of this.all.splice(0, countUpTo(this.all, this.floor))) {
        for (const list of this.dismiss(entry)) {
          touched.add(list);
          if (list.field === 'wide#e') this.threads.noteOlder(tagValues(entry, 'e'));
        }
        this.entries.release(entry, this);
      }
      for (const list of touched) {
        list.timeline.splice(0, countUpTo(list.timeline, this.floor));
        this.dropIfEmpty(list);
        if (list.field === '#e') this.threads.noteOlder([list.value as string]);
      }
    }
  }

  /** The fewest entries among which the filter's recent matches are. Undefined where they cannot be its answer. */
  candidatesFor(filter: Filter): Candidates | undefined {
    if (filter.ids) return this.candidatesById(filter, filter.ids);
    const floor = this.floorFor(filter);
    if ((filter.until ?? Number.POSITIVE_INFINITY) <= floor) return undefined;
    // Unless the window reaches back far enough, only more matches than the limit can settle the filter.
    const needed = floor < Math.max(filter.since ?? 0, 0) ? 0 : (filter.limit ?? Number.POSITIVE_INFINITY) + 1;
    const { authors, kinds } = filter;
    if (authors && kinds?.every(isReplaceable) && authors.length * kinds.length < needed) return undefined;
    const conditions: [field: string, values: readonly Value[], isOneOfSeveral?: boolean][] = [];
    if (filter.authors) conditions.push(['authors', filter.authors]);
    for (const [name, values, field] of tagConditionsOf(filter)) {
      if (isIndexed(name, filter.kinds)) conditions.push([`#${name}`, values, field[0] === '&']);
      // Without `authors` to narrow it, a tag that has no index would have every event parsed.
      else if (!filter.authors) return undefined;
    }
    if (filter.kinds) conditions.push(['kinds', filter.kinds]);

    let best = { field: '', timelines: [this.all], count: this.all.length + 1, isOneOfSeveral: false };
    for (const [field, values, isOneOfSeveral = false] of conditions) {
      const byValue = this.index.get(field);
      const timelines: Timeline[] = [];
      let count = 0;
      for (const value of values) {
        const timeline = byValue?.get(value)?.timeline;
        if (timeline) timelines.push(timeline);
        count += timeline?.length ?? 0;
      }
      if (count < needed) return undefined;
      // Any other condition is cheap to check, but a tag is not.
      const isBetter = field === 'kinds' ? best.field === '' || 8 * count < best.count : count < best.count;
      if (isBetter) best = { field, timelines, count, isOneOfSeveral };
    }
    // One value of an `&` list settles neither that list nor the `#` list of its tag.
    const unchecked = best.isOneOfSeveral ? filter : without(filter, best.field);
    return { timelines: best.timelines, floor, unchecked };
  }

  /** The events of these kinds that name this one in an `e` tag, among others, if the window is known to have them all. */
  threadOf(id: string, kinds: readonly number[] | undefined): Timeline | undefined {
    if (!this.threads.isWhole(id) || this.newestWide('e', kinds) >= 0) return undefined;
    return this.index.get('#e')?.get(id)?.timeline ?? [];
  }

  /** The time of the newest event of these kinds that is not indexed by this tag, or -1. */
  private newestWide(name: string, kinds: readonly number[] | undefined): number {
    let newest = -1;
    for (const [kind, { timeline }] of this.index.get(`wide#${name}`) ?? []) {
      if (kinds?.includes(kind as number) ?? true) newest = Math.max(newest, timeline.at(-1)?.created_at ?? -1);
    }
    return newest;
  }

  private leavesOut({ kind, tags, created_at }: NostrEvent): boolean {
    if (kind !== Kind.Follows || tags.some(([name]) => name === 'e')) return false;
    this.newestLeftOut = Math.max(this.newestLeftOut, created_at);
    return true;
  }

  /** Above this, the window can find every event that could match. */
  private floorFor(filter: Filter): number {
    const mayMatchLeftOut = (filter.kinds?.includes(Kind.Follows) ?? true) && !filter['#e'];
    let floor = mayMatchLeftOut ? Math.max(this.floor, this.newestLeftOut) : this.floor;
    for (const [name] of tagConditionsOf(filter)) floor = Math.max(floor, this.newestWide(name, filter.kinds));
    return floor;
  }

  private candidatesById(filter: Filter, ids: readonly string[]): Candidates {
    const timelines: Timeline[] = [];
    for (const id of ids) {
      const member = this.members.get(id);
      if (member) timelines.push([member.entry]);
    }
    // An id names one event, so with all of them here nothing older can match.
    return {
      timelines,
      floor: timelines.length === ids.length ? -1 : this.floorFor(filter),
      unchecked: without(filter, 'ids'),
    };
  }

  /** Makes the event a member, but leaves it to the caller to put it on the timelines. */
  private admit(stored: KeyedEvent): Member {
    const { pubkey, kind, tags } = stored.event;
    const postings = new Set([this.postingsOf('authors', pubkey), this.postingsOf('kinds', kind)]);
    let indexBytes = 0;
    const kinds = [kind];
    const wide = wideNamesOf(stored.event);
    for (const name of wide) if (isIndexed(name, kinds)) postings.add(this.postingsOf(`wide#${name}`, kind));
    for (const [name, value] of tags) {
      if (name === undefined || value === undefined || !isIndexed(name, kinds) || wide.includes(name)) continue;
      postings.add(this.postingsOf(`#${name}`, value));
      indexBytes += value.length;
    }
    indexBytes += postings.size * POSTING_SIZE;
    const entry = this.entries.hold(stored, this);
    const member = { entry, postings: [...postings], size: entry.size + indexBytes };
    this.members.set(entry.id, member);
    this.threads.add(entry);
    this.bytes += member.size;
    this.indexBytes += indexBytes;
    return member;
  }

  /** Undoes `admit`, and gives the postings that the caller must take the entry off. */
  private dismiss(entry: Entry): Postings[] {
    const { postings, size } = this.members.get(entry.id) as Member;
    this.members.delete(entry.id);
    this.threads.delete(entry);
    this.bytes -= size;
    this.indexBytes -= size - entry.size;
    return postings;
  }

  private putOn(timeline: Timeline, entry: Entry): void {
    const added = this.unplaced.get(timeline);
    if (added) added.push(entry);
    else this.unplaced.set(timeline, [entry]);
  }

  private takeOff(timeline: Timeline, entry: Entry): void {
    const added = this.unplaced.get(timeline) ?? [];
    const place = added.indexOf(entry);
    if (place < 0) remove(timeline, entry);
    else added.splice(place, 1);
  }

  private postingsOf(field: string, value: Value): Postings {
    let byValue = this.index.get(field);
    if (!byValue) {
      byValue = new Map();
      this.index.set(field, byValue);
    }
    let list = byValue.get(value);
    if (!list) {
      list = { field, value, timeline: [] };
      byValue.set(value, list);
    }
    return list;
  }

  private dropIfEmpty({ field, value, timeline }: Postings): void {
    if (timeline.length > 0 || this.unplaced.get(timeline)?.length) return;
    const byValue = this.index.get(field);
    byValue?.delete(value);
    if (byValue?.size === 0) this.index.delete(field);
  }
}
