import type { NostrEvent } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import type { ReadOptions } from '../store.ts';

/** A stored event. Events that replace one another have the same `key`. */
export interface KeyedEvent {
  key: string;
  event: NostrEvent;
  bytes: Buffer;
}

export interface Loaded {
  /** In any order. */
  events: KeyedEvent[];
  /** `events` has every match whose `created_at` is above this, and no other. */
  floor: number;
}

/** The store behind a cache. It must also tell the cache of every change, through `EventCache.apply`. */
export interface CacheSource {
  /**
   * Finds the newest matches, hidden and expired ones included: `size` of them, or as many as fit in `maxBytes`.
   * Changes go on arriving meanwhile, so it resolves to a function. That gives the matches as of the last change
   * that the cache was told of, or undefined if the source can no longer tell.
   */
  load(
    filter: Filter,
    size: number,
    maxBytes: number,
    charge?: ReadOptions['charge'],
  ): Promise<() => Loaded | undefined>;
}
