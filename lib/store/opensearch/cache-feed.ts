// Connects the cache to the index, which fills it, and to the journal, which keeps it exact.

import { monotonicNow } from '../../clock.ts';
import type { NostrEvent } from '../../nostr/event.ts';
import { createdAtOf } from '../../nostr/event-bytes.ts';
import { type Filter, FilterMatcher } from '../../nostr/filter.ts';
import { SEE_ALL } from '../../nostr/visibility.ts';
import { EventCache } from '../cache/cache.ts';
import type { CacheSource, KeyedEvent, Loaded } from '../cache/source.ts';
import type { ReadOptions } from '../store.ts';
import { type Fetcher, lengthOf } from './fetcher.ts';
import { matching, NEWEST_SECOND_FIRST } from './selection.ts';
import { slotOfEvent } from './slot-name.ts';
import type { RecentSlot, Tail, TailFollower } from './tail.ts';

/** Well within the time for which the journal holds what has become searchable. */
const FOLLOW_INTERVAL_MS = 250;
/** A cache that nobody has read for this many changes is dropped, so that a worker without queries reads no journal. */
const MAX_UNREAD_CHANGES = 20_000;

function keyed({ name, record }: RecentSlot): KeyedEvent | undefined {
  return record && { key: name.key, event: record.event, bytes: Buffer.from(record.json) };
}

export class CacheFeed implements CacheSource, TailFollower {
  readonly cache: EventCache;
  private readonly fetcher: Fetcher;
  private readonly tail: Tail;
  private readonly timeout: number;
  private timer?: NodeJS.Timeout;
  private unreadChanges = 0;

  constructor(fetcher: Fetcher, tail: Tail, { maxBytes, timeout }: { maxBytes: number; timeout: number }) {
    this.fetcher = fetcher;
    this.tail = tail;
    this.timeout = timeout;
    this.cache = new EventCache(this, maxBytes);
  }

  /** The cache, once it reflects every write that had resolved before the call. */
  async catchUp(): Promise<EventCache> {
    this.follow();
    await this.tail.catchUp();
    // That read may have brought so many changes that following stopped, and the cache is empty.
    this.follow();
    return this.cache;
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
    this.unreadChanges += slots.length;
    if (this.unreadChanges > MAX_UNREAD_CHANGES) this.stop();
    else this.cache.apply(slots.map((slot) => [slot.name.key, keyed(slot)]));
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
    this.unreadChanges = 0;
    this.tail.follower = this;
    // A failure here shows again, to a reader, in the next query's own catch-up.
    this.timer ??= setInterval(() => this.tail.catchUp().catch(() => {}), FOLLOW_INTERVAL_MS).unref();
  }
}
