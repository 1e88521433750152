// Connects the cache to the index, which fills it, and to the journal, which keeps it exact.

import { monotonicNow } from '../../clock.ts';
import type { NostrEvent } from '../../nostr/event.ts';
import { createdAtOf } from '../../nostr/event-bytes.ts';
import { type Filter, FilterMatcher } from '../../nostr/filter.ts';
import { SEE_ALL } from '../../nostr/visibility.ts';
import { Budget } from '../cache/budget.ts';
import { EventCache } from '../cache/cache.ts';
import type { CacheSource, KeyedEvent, Loaded } from '../cache/source.ts';
import type { ReadOptions } from '../store.ts';
import { type Fetcher, lengthOf } from './fetcher.ts';
import { matching, NEWEST_SECOND_FIRST } from './selection.ts';
import { slotOfEvent } from './slot-name.ts';
import type { RecentSlot, Tail, TailFollower } from './tail.ts';

/** Well within the time for which the journal holds what has become searchable. */
const FOLLOW_INTERVAL_MS = 250;

function keyed({ name, record }: RecentSlot): KeyedEvent | undefined {
  return record && { key: name.key, event: record.event, bytes: Buffer.from(record.json) };
}

export class CacheFeed implements CacheSource, TailFollower {
  readonly cache: EventCache;
  private readonly fetcher: Fetcher;
  private readonly tail: Tail;
  private readonly timeout: number;
  /** For the changes. Without it, a worker with few queries would parse every write for them. */
  private readonly budget = new Budget();
  private timer?: NodeJS.Timeout;

  constructor(fetcher: Fetcher, tail: Tail, { maxBytes, timeout }: { maxBytes: number; timeout: number }) {
    this.fetcher = fetcher;
    this.tail = tail;
    this.timeout = timeout;
    this.cache = new EventCache(this, maxBytes);
  }

  /**
   * Call once for each query. Resolves when the tail reflects every write that had resolved before the call, with the
   * cache if that does too.
   */
  async catchUp(): Promise<EventCache | undefined> {
    this.budget.noteQuery();
    this.cache.windowBudget.noteQuery();
    if (this.budget.isOpen) this.follow();
    await this.tail.catchUp();
    return this.timer && this.cache;
  }

  async load(
    filter: Filter,
    size: number,
    maxBytes: number,
    charge?: ReadOptions['charge'],
  ): Promise<() => Loaded | undefined> {
    const changedSince = this.tail.mark();
    const search = { filter, query: matching(filter), sort: NEWEST_SECOND_FIRST, size };
    const found = await this.fetcher.fetch(search, {
      visibility: SEE_ALL,
      deadline: monotonicNow() + this.timeout,
      maxBytes,
      charge,
    });
    const last = found.length === size || lengthOf(found) > maxBytes ? found.at(-1) : undefined;
    const floor = last ? createdAtOf(last) : Math.max(0, filter.since ?? 0) - 1;

    return () => {
      const changed = this.timer && changedSince();
      if (!changed) return undefined;
      const events: KeyedEvent[] = [];
      for (const bytes of found) {
        if (createdAtOf(bytes) <= floor) break;
        const event = JSON.parse(bytes.toString()) as NostrEvent;
        const { key } = slotOfEvent(event);
        if (!changed.has(key)) events.push({ key, event, bytes });
      }
      const matcher = new FilterMatcher({ ...filter, since: floor + 1 });
      for (const slot of changed.slots) {
        if (slot.record && matcher.matches(slot.record.event)) events.push(keyed(slot) as KeyedEvent);
      }
      return { events, floor };
    };
  }

  changed(slots: readonly RecentSlot[]): void {
    this.budget.spend(slots.length);
    if (this.budget.isOpen) this.cache.apply(slots.map((slot) => [slot.name.key, keyed(slot)]));
    else this.stop();
  }

  interrupted(): void {
    this.cache.clear();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = this.tail.follower = undefined;
    this.cache.clear();
  }

  private follow(): void {
    this.tail.follower = this;
    // A failure here shows again, to a reader, in the next query's own catch-up.
    this.timer ??= setInterval(() => this.tail.catchUp().catch(() => {}), FOLLOW_INTERVAL_MS).unref();
  }
}
