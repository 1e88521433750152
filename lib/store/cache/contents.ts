import type { Filter } from '../../nostr/filter.ts';
import { Entries } from './entry.ts';
import type { KeyedEvent, Loaded } from './source.ts';
import type { Timeline } from './timeline.ts';
import type { Value, ViewPlan } from './view-plan.ts';
import { Views } from './views.ts';
import { RecentWindow } from './window.ts';

/** Eviction frees this share more than it must, so that it runs once for many additions. */
const HEADROOM = 1 / 32;
const WINDOW_SHARE = 0.6;

/** What a cache holds: a window, which may take its share of the memory, and views, which get the rest. */
export class Contents {
  private readonly entries = new Entries();
  readonly window = new RecentWindow(this.entries);
  readonly views = new Views(this.entries);
  /** The window has not yet reached its size, or the oldest event. */
  canExtend = true;
  /** Views have had to make room. */
  hasFilledUp = false;
  private readonly maxBytes: number;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.entries.bytes + this.window.indexBytes + this.views.total.bytes;
  }

  /** What is left of the window's share. */
  get windowRoom(): number {
    return this.maxBytes * WINDOW_SHARE - this.window.bytes;
  }

  /** Selects the events that the window would take next. */
  get belowWindow(): Filter {
    return Number.isFinite(this.window.floor) ? { until: this.window.floor } : {};
  }

  /** The store now has these events under their keys. A key without an event holds nothing. */
  apply(changes: Iterable<[key: string, stored: KeyedEvent | undefined]>): void {
    for (const [key, stored] of changes) {
      const old = this.entries.get(key);
      if (old && !stored?.bytes.equals(old.bytes)) this.entries.remove(old);
      if (!stored) continue;
      this.window.add(stored);
      this.views.add(stored);
    }
    this.window.settle();
  }

  extendWindow(loaded: Loaded): void {
    const { floor } = this.window;
    this.adopt(loaded);
    this.window.extend(loaded);
    // A page that is all in one second cannot lower the floor, and no larger page is left to try.
    this.canExtend &&= loaded.floor >= 0 && loaded.floor < floor;
  }

  addViews(plan: ViewPlan, loaded: Loaded): void {
    this.adopt(loaded);
    this.views.create(plan, loaded);
  }

  /** The whole threads that the window has for a plan, and a plan for the values that need views. */
  splitByThreads(plan: ViewPlan): { threads: Timeline[]; rest: ViewPlan } {
    const threads: Timeline[] = [];
    if (plan.field !== '#e') return { threads, rest: plan };
    const values = plan.values.filter((id) => {
      const thread = this.window.threadOf(id as string, plan.rest.kinds);
      if (thread) threads.push(thread);
      return !thread;
    });
    return { threads, rest: { ...plan, values } };
  }

  /** Whether each of the plan's other values has a thread or a view. */
  hasAllBut(plan: ViewPlan, excepted: readonly Value[]): boolean {
    const values = this.splitByThreads(plan).rest.values.filter((value) => !excepted.includes(value));
    return !this.views.find({ ...plan, values }).includes(undefined);
  }

  evict(): void {
    if (this.windowRoom < 0) {
      this.canExtend = false;
      this.window.shrinkTo(this.maxBytes * WINDOW_SHARE);
    }
    if (this.bytes <= this.maxBytes) return;
    this.hasFilledUp = true;
    this.views.evictWhile(() => this.bytes > this.maxBytes * (1 - HEADROOM));
  }

  /** A load can show a replacement before its change has been reported. All lists then move to it together. */
  private adopt({ events }: Loaded): void {
    const newer = events.filter(({ key, bytes }) => this.entries.get(key)?.bytes.equals(bytes) === false);
    this.apply(newer.map((stored) => [stored.key, stored]));
  }
}
