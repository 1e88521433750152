import { type NostrEvent, newestFirst, tagValues } from '../../nostr/event.ts';
import { FilterMatcher } from '../../nostr/filter.ts';
import type { Entries, Entry, Holder } from './entry.ts';
import type { KeyedEvent, Loaded } from './source.ts';
import { countUpTo, insert, remove, type Timeline } from './timeline.ts';
import type { Value, ViewPlan } from './view-plan.ts';

/** What an empty view takes, and each entry's place in one. */
const VIEW_SIZE = 450;
const PLACE_SIZE = 24;
/** A new event is tried against every view of each of its values, so a value has only so many. */
const MAX_VIEWS_PER_VALUE = 8;
/** A view that new events have taken to twice its depth is cut back to it. */
const MIN_DEPTH = 500;

/** Every stored event above a floor that has one value in one field, and that meets some other conditions. */
export class View implements Holder {
  timeline: Timeline = [];
  /** It has been read since eviction last passed it. */
  isUsed = false;
  floor: number;
  readonly value: Value;
  readonly shape: Shape;

  constructor(shape: Shape, value: Value, floor: number) {
    this.shape = shape;
    this.value = value;
    this.floor = floor;
  }

  remove(entry: Entry): void {
    remove(this.timeline, entry);
    this.shape.total.bytes -= PLACE_SIZE;
  }
}

/** What the views of one load share. */
interface Shape {
  field: string;
  signature: string;
  matcher: FilterMatcher;
  depth: number;
  total: { bytes: number };
}

function valuesOf(event: NostrEvent, field: string): readonly Value[] {
  if (field === 'ids') return [event.id];
  if (field === 'authors') return [event.pubkey];
  return field === 'kinds' ? [event.kind] : tagValues(event, field.slice(1));
}

function sizeOf({ value, shape }: View): number {
  // Its share of the conditions, as text and as a matcher.
  return VIEW_SIZE + 2 * String(value).length + 4 * shape.signature.length;
}

/** The answers to earlier filters, split by value and kept up to date, so that other filters can combine them. */
export class Views {
  /** Their size, without that of their entries. */
  readonly total = { bytes: 0 };
  private readonly entries: Entries;
  private readonly index = new Map<string, Map<Value, View[]>>();
  /** In the order in which eviction visits them. */
  private readonly queue = new Set<View>();

  constructor(entries: Entries) {
    this.entries = entries;
  }

  /** For each of the plan's values. */
  find({ field, values, signature }: ViewPlan): (View | undefined)[] {
    const byValue = this.index.get(field);
    return values.map((value) => byValue?.get(value)?.find(({ shape }) => shape.signature === signature));
  }

  /** Makes a view of each of the plan's values, unless there is one as deep. */
  create(plan: ViewPlan, { events, floor }: Loaded): void {
    const { field, signature, rest } = plan;
    const depth = Math.max(MIN_DEPTH, events.length);
    const shape = { field, signature, matcher: new FilterMatcher(rest), depth, total: this.total };
    const made = new Map<Value, View>();
    for (const [place, old] of this.find(plan).entries()) {
      if (old && old.floor <= floor) continue;
      if (old) this.drop(old);
      const view = new View(shape, plan.values[place] as Value, floor);
      made.set(view.value, view);
      this.register(view);
    }
    for (const stored of events.toSorted((a, b) => newestFirst(b.event, a.event))) {
      for (const value of valuesOf(stored.event, field)) {
        const view = made.get(value);
        if (view) this.place(stored, view);
      }
    }
  }

  add(stored: KeyedEvent): void {
    const { event } = stored;
    const offer = (field: string, value: Value): void => {
      for (const view of this.index.get(field)?.get(value) ?? []) {
        if (event.created_at > view.floor && view.shape.matcher.matches(event)) this.place(stored, view);
      }
    };
    offer('ids', event.id);
    offer('authors', event.pubkey);
    offer('kinds', event.kind);
    for (const [name, value] of event.tags) if (value !== undefined) offer(`#${name}`, value);
  }

  /** Drops views, those not read lately first, for as long as `isOver`. */
  evictWhile(isOver: () => boolean): void {
    // A view that is added again during the loop comes round again.
    for (const view of this.queue) {
      if (!isOver()) return;
      if (!view.isUsed) {
        this.drop(view);
        continue;
      }
      view.isUsed = false;
      this.queue.delete(view);
      this.queue.add(view);
    }
  }

  private place(stored: KeyedEvent, view: View): void {
    if (stored.event.created_at <= view.floor || this.entries.get(stored.key)?.holders.includes(view)) return;
    const { timeline, shape } = view;
    insert(timeline, this.entries.hold(stored, view));
    this.total.bytes += PLACE_SIZE;
    if (timeline.length <= 2 * shape.depth) return;
    view.floor = (timeline.at(-shape.depth - 1) as Entry).created_at;
    this.release(view, countUpTo(timeline, view.floor));
  }

  private release(view: View, count: number): void {
    for (const entry of view.timeline.splice(0, count)) this.entries.release(entry, view);
    this.total.bytes -= count * PLACE_SIZE;
  }

  private register(view: View): void {
    const { field } = view.shape;
    const byValue = this.index.get(field) ?? new Map<Value, View[]>();
    const others = byValue.get(view.value) ?? [];
    this.index.set(field, byValue.set(view.value, others.concat(view)));
    this.queue.add(view);
    this.total.bytes += sizeOf(view);
    if (others.length >= MAX_VIEWS_PER_VALUE) this.drop(others[0] as View);
  }

  private drop(view: View): void {
    const { field } = view.shape;
    const byValue = this.index.get(field) as Map<Value, View[]>;
    const others = (byValue.get(view.value) as View[]).filter((other) => other !== view);
    if (others.length > 0) byValue.set(view.value, others);
    else byValue.delete(view.value);
    if (byValue.size === 0) this.index.delete(field);
    this.queue.delete(view);
    this.total.bytes -= sizeOf(view);
    this.release(view, view.timeline.length);
  }
}
