// Answers filters from memory, exactly. Whatever is held claims to be complete above some `created_at`, and the
// store's stream of changes keeps that true. Nothing expires by the clock. docs/opensearch.md has the argument.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { coalesce } from '../../coalesce.ts';
import { tagValues } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import { BatchGate } from '../batch-gate.ts';
import type { CacheStatistics, QueryResult, ReadOptions } from '../store.ts';
import { answerFrom } from './answer.ts';
import { Budget } from './budget.ts';
import { Contents } from './contents.ts';
import type { CacheSource, KeyedEvent, Loaded } from './source.ts';
import { countUpTo } from './timeline.ts';
import { planViews, type Value, type ViewPlan } from './view-plan.ts';
import type { View } from './views.ts';

/** Small enough that taking in a page holds up queries for only milliseconds. */
const WINDOW_PAGE = 1200;
/** A page must hold a whole second to be of use, so it grows where seconds are busier. */
const MAX_WINDOW_PAGE = 32 * WINDOW_PAGE;
/** A page of large events is cut short, at this many bytes for each event that it could have held. */
const PAGE_BYTES_PER_EVENT = 1500;
const MAX_LOAD_SIZE = 1000;
const MIN_LOAD_BYTES = 1024 * 1024;
const MAX_LOADS = 64;
/** A load ends partway through a second, which is then of no use, and some of its events may be hidden. */
const SPARE_EVENTS = 4;
/** Once memory is full, one miss in this many makes views. Popular values still get in soon, and the rest cost little. */
const MISSES_PER_LOAD = 8;
const THREADS_PER_CHECK = 800;
const MAX_OLDER_REPLIES = 200;

type Answer = QueryResult<Buffer> | undefined;

/** Ids or authors that several filters load together. */
interface SharedLoad {
  values: Set<Value>;
  done: Promise<void>;
}

export class EventCache {
  /** For the older events that the window loads. */
  readonly windowBudget = new Budget();
  private readonly source: CacheSource;
  private readonly maxBytes: number;
  private readonly sharedLoads = new Map<string, SharedLoad>();
  private readonly gate = new BatchGate();
  private readonly askedThreads = new Set<string>();
  private readonly checkThreads = coalesce(() => this.runThreadCheck());
  private contents: Contents;
  private isExtending = false;
  private loads = 0;
  private missesWhileFull = 0;
  private hits = 0;
  private misses = 0;

  constructor(source: CacheSource, maxBytes: number) {
    this.source = source;
    this.maxBytes = maxBytes;
    this.contents = new Contents(maxBytes);
  }

  /**
   * The filter's own result, or undefined where the store must be asked. It is a promise where the cache is loading
   * the answer, and that rejects if the store fails. The caller must first have applied every change that it owes
   * its reader.
   */
  read(filter: Filter, options: ReadOptions): Answer | Promise<Answer> {
    if (filter.search !== undefined) return undefined;
    const candidates = this.contents.window.candidatesFor(filter);
    let answer = candidates && answerFrom(candidates, filter, options);
    const plan = answer ? undefined : planViews(filter);
    if (plan) answer = this.answerByValue(plan, filter, options);
    if (answer) {
      this.hits++;
      return answer;
    }
    this.misses++;
    // A command that only looks events up has no use for a window.
    if (!plan?.eventsPerValue || this.misses + this.hits > MAX_LOADS) void this.extendWindow();
    if (!plan) return undefined;
    const attempt = (): Answer => this.answerByValue(plan, filter, options);
    const load = (): Promise<Answer> | undefined => this.loadViews(plan, filter, options)?.then(attempt);
    const { threads } = this.contents.window;
    const undecided = plan.field === '#e' ? (plan.values as string[]).filter((id) => threads.isUndecided(id)) : [];
    // Where views have to be loaded anyway, that search may as well cover the recent ids.
    if (undecided.length === 0 || !this.contents.hasAllBut(plan, undecided)) return load();
    for (const id of undecided) this.askedThreads.add(id);
    return this.checkThreads().then(() => attempt() ?? load());
  }

  /** The store now has these events under their keys. A key without an event holds nothing. */
  apply(changes: Iterable<[key: string, stored: KeyedEvent | undefined]>): void {
    this.contents.apply(changes);
    this.contents.evict();
  }

  /** Call when changes have been missed. Loads that are under way are thrown away too. */
  clear(): void {
    this.contents.canExtend = false;
    this.contents = new Contents(this.maxBytes);
  }

  statistics(): CacheStatistics {
    return { hits: this.hits, misses: this.misses, bytes: this.contents.bytes };
  }

  private answerByValue(plan: ViewPlan, filter: Filter, options: ReadOptions): Answer {
    const { threads, rest } = this.contents.splitByThreads(plan);
    const views = this.contents.views.find(rest);
    for (const view of views) if (view) view.isUsed = true;
    if (!views.every((view) => view !== undefined)) return undefined;
    const timelines = threads.concat(views.map(({ timeline }) => timeline));
    return answerFrom(
      { timelines, floor: floorOf(views), unchecked: threads.length > 0 ? plan.rest : {} },
      filter,
      options,
    );
  }

  private async runThreadCheck(): Promise<void> {
    const { threads, floor } = this.contents.window;
    const ids = threads.beginCheck(this.askedThreads, THREADS_PER_CHECK);
    this.askedThreads.clear();
    if (ids.length === 0) return;
    let older: Loaded | undefined;
    try {
      if (floor < 0) older = { events: [], floor };
      else older = (await this.source.load({ '#e': ids, until: floor }, MAX_OLDER_REPLIES, MIN_LOAD_BYTES))();
      for (const { event } of older?.events ?? []) threads.noteOlder(tagValues(event, 'e'));
    } finally {
      threads.endCheck(ids, older !== undefined && older.floor < 0);
    }
  }

  /** Undefined where loading would not bring the answer any nearer. */
  private loadViews(whole: ViewPlan, filter: Filter, { now, charge }: ReadOptions): Promise<void> | undefined {
    if (this.loads >= MAX_LOADS) return undefined;
    const plan = this.contents.splitByThreads(whole).rest;
    const views = this.contents.views.find(plan);
    const since = plan.eventsPerValue ? 0 : Math.max(0, filter.since ?? 0);
    const values = plan.values.filter((_, place) => (views[place]?.floor ?? since) >= since);
    if (values.length === 0) return undefined;
    if (plan.eventsPerValue) return this.loadTogether({ ...plan, values }, plan.eventsPerValue);

    // A view reaches up to the present, so a page of the past is cheaper to ask the store for.
    const { limit = MAX_LOAD_SIZE, until = now } = filter;
    if (until < now || limit >= MAX_LOAD_SIZE || depthOf(views) > limit) return undefined;
    if (this.contents.hasFilledUp && this.missesWhileFull++ % MISSES_PER_LOAD !== 0) return undefined;
    return this.load({ ...plan, values }, filter.since, limit + 1 + SPARE_EVENTS, charge);
  }

  private loadTogether(plan: ViewPlan, eventsPerValue: number): Promise<void> {
    const name = plan.field + plan.signature;
    let shared = this.sharedLoads.get(name);
    if (!shared || (shared.values.size + plan.values.length) * eventsPerValue >= MAX_LOAD_SIZE) {
      const values = new Set<Value>();
      const done = this.gate.pass(() => {
        if (this.sharedLoads.get(name)?.values === values) this.sharedLoads.delete(name);
        return this.load({ ...plan, values: [...values] }, undefined, values.size * eventsPerValue + 1);
      });
      shared = { values, done };
      this.sharedLoads.set(name, shared);
    }
    for (const value of plan.values) shared.values.add(value);
    return shared.done;
  }

  private async load(
    plan: ViewPlan,
    since: number | undefined,
    size: number,
    charge?: ReadOptions['charge'],
  ): Promise<void> {
    const { contents } = this;
    const filter = { ...plan.rest, [plan.field]: plan.values, since } as Filter;
    this.loads++;
    try {
      const loaded = (await this.source.load(filter, size, Math.max(MIN_LOAD_BYTES, this.maxBytes / 8), charge))();
      if (!loaded || contents !== this.contents) return;
      contents.addViews(plan, loaded);
      // After the readers that wait for this load, so that even a tiny cache answers them.
      process.nextTick(() => contents.evict());
    } finally {
      this.loads--;
    }
  }

  /** In the background, a page at a time. If the store fails or the budget runs out, a later miss goes on from there. */
  private async extendWindow(): Promise<void> {
    const { contents } = this;
    if (this.isExtending || !contents.canExtend) return;
    this.isExtending = true;
    try {
      for (let size = WINDOW_PAGE; contents.canExtend && this.windowBudget.isOpen; ) {
        const maxBytes = Math.min(size * PAGE_BYTES_PER_EVENT, contents.windowRoom);
        const loaded = (await this.source.load(contents.belowWindow, size, maxBytes))();
        if (!loaded || !contents.canExtend) return;
        if (loaded.floor >= contents.window.floor && size < MAX_WINDOW_PAGE) {
          size *= 2;
          continue;
        }
        this.windowBudget.spend(loaded.events.length);
        contents.extendWindow(loaded);
        contents.evict();
        await nextTurn();
      }
    } catch {
      // The reads that miss meanwhile report the store's failure.
    } finally {
      this.isExtending = false;
    }
  }
}

function floorOf(views: readonly (View | undefined)[]): number {
  return views.reduce((floor, view) => Math.max(floor, view?.floor ?? Number.POSITIVE_INFINITY), -1);
}

/** How many events the views hold above their common floor. */
function depthOf(views: readonly (View | undefined)[]): number {
  const floor = floorOf(views);
  return views.reduce((sum, view) => sum + (view ? view.timeline.length - countUpTo(view.timeline, floor) : 0), 0);
}
