// What open subscriptions lack for want of AUTH, so that they can be sent it once their client gains a key.
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { type EventJson, idOf } from '../../lib/nostr/event-bytes.ts';
import { type Filter, matchesNothing } from '../../lib/nostr/filter.ts';
import { isEphemeral } from '../../lib/nostr/kinds.ts';
import { isExpired } from '../../lib/nostr/lifecycle.ts';
import { kindsHiddenFrom, mayRead, type Privacy, seeksPrivateEvents } from '../../lib/nostr/visibility.ts';
import type { LiveEvent } from './live-feed.ts';
import type { Query } from './query.ts';

/** Characters of live events that one subscription may hold. Clients authenticate within seconds, or not at all. */
const MAX_HELD_PER_QUERY = 256 * 1024;

export const MISSED_BEFORE_AUTH = 'error: private events arrived before AUTH and may have been missed, subscribe again';

export type HeldEvent = Pick<LiveEvent, 'event' | 'json'>;

export interface Lack {
  /** The subscription has been sent all that these keys may read. */
  keys: readonly string[];
  /** Its filters that may match more. */
  filters: Filter[];
  /** Live events that it was not sent. Reading `filters` again would miss the ephemeral ones, and any past `limit`. */
  held: HeldEvent[];
  heldSize: number;
  /** Too many came, so none is held any longer. */
  hasOverflowed: boolean;
}

export interface Gains {
  stored: EventJson[];
  ephemeral: HeldEvent[];
  /** False if a live event that the new keys may read could be missing. */
  isWhole: boolean;
}

/** `auth` where the client asked for private events, and so has a challenge. */
export type Shortfall = 'auth' | 'possible' | undefined;

function hasEveryId({ ids }: Filter, filters: readonly Filter[], events: readonly EventJson[]): boolean {
  if (!ids || events.length < ids.length) return false;
  if (filters.length === 1) return true;
  const found = new Set(events.map(idOf));
  return ids.every((id) => found.has(id));
}

export class Withheld {
  private readonly privacyOf: () => Privacy;
  private readonly maxHeld: number;
  /** Those with held events, oldest first. */
  private readonly holders = new Set<Lack>();
  private heldSize = 0;

  constructor(privacyOf: () => Privacy, maxHeld: number) {
    this.privacyOf = privacyOf;
    this.maxHeld = maxHeld;
  }

  /** Whether the client has gained a key since the store was asked, with which the answer could be longer. */
  isOutdated({ connection, asked, askedAs }: Query): boolean {
    return askedAs !== connection.source.keys && asked.some((filter) => this.mayHide(filter, askedAs));
  }

  /** Whether the query asks for private events, of which its keys may not cover all. */
  needsAuth({ asked, askedAs }: Query): boolean {
    return asked.some((filter) => seeksPrivateEvents(filter, this.privacyOf()) && this.mayHide(filter, askedAs));
  }

  /** Call with a subscription's stored result. Tells whether AUTH could add to it. */
  open(query: Query, stored: readonly EventJson[]): Shortfall {
    const { asked, connection } = query;
    const { keys } = connection.source;
    const filters = asked.filter((filter) => !hasEveryId(filter, asked, stored) && this.mayHide(filter, keys));
    if (filters.length === 0) return undefined;
    query.lack = { keys, filters, held: [], heldSize: 0, hasOverflowed: false };
    return this.needsAuth(query) ? 'auth' : 'possible';
  }

  /** Call with each live event that the subscription is not sent. */
  hold(query: Query, live: HeldEvent): void {
    const { lack } = query;
    if (!lack || lack.hasOverflowed || mayRead(live.event, this.privacyOf(), lack.keys)) return;
    this.keep(lack, live);
    if (lack.heldSize > MAX_HELD_PER_QUERY) this.overflow(lack);
    while (this.heldSize > this.maxHeld) this.overflow(this.holders.values().next().value as Lack);
  }

  /** What to ask the store for, now that the client has a new key. Held events are read too, as they may be deleted. */
  filtersAfterAuth(query: Query): Filter[] {
    const { keys, filters: whole, held } = query.lack as Lack;
    const filters = whole.map((filter) => ({ ...filter, kinds: [...kindsHiddenFrom(keys, filter, this.privacyOf())] }));
    const ids = held
      .filter(({ event }) => !isEphemeral(event.kind) && mayRead(event, this.privacyOf(), query.connection.source.keys))
      .map(({ event }) => event.id);
    return ids.length > 0 ? [...filters, { ids, limit: ids.length }] : filters;
  }

  /** Call with the answer to `filtersAfterAuth`. Gives the events that only the new keys may read. */
  settle(query: Query, answer: readonly EventJson[], more: boolean | undefined): Gains {
    const lack = query.lack as Lack;
    const privacy = this.privacyOf();
    const { keys } = query.connection.source;
    const stored = answer.filter((json) => !mayRead(JSON.parse(String(json)) as NostrEvent, privacy, lack.keys));
    const storedIds = new Set(stored.map(idOf));
    const ephemeral: HeldEvent[] = [];
    for (const live of this.release(lack)) {
      const { event } = live;
      if (!mayRead(event, privacy, keys)) this.keep(lack, live);
      else if (isEphemeral(event.kind) && !storedIds.has(event.id) && !isExpired(event, nowInSeconds()))
        ephemeral.push(live);
    }
    lack.keys = keys;
    lack.filters = lack.filters.filter((filter) => this.mayHide(filter, keys));
    if (lack.filters.length === 0) this.close(query);
    return { stored, ephemeral, isWhole: !lack.hasOverflowed || more === false };
  }

  close(query: Query): void {
    const { lack } = query;
    if (!lack) return;
    if (lack.held.length > 0) this.release(lack);
    query.lack = undefined;
  }

  /** Whether the filter could match an event that these keys may not read. */
  private mayHide(filter: Filter, keys: readonly string[]): boolean {
    return kindsHiddenFrom(keys, filter, this.privacyOf()).length > 0 && !matchesNothing(filter);
  }

  private keep(lack: Lack, live: HeldEvent): void {
    lack.held.push(live);
    lack.heldSize += live.json.length;
    this.heldSize += live.json.length;
    this.holders.add(lack);
  }

  private overflow(lack: Lack): void {
    this.release(lack);
    lack.hasOverflowed = true;
  }

  private release(lack: Lack): HeldEvent[] {
    this.heldSize -= lack.heldSize;
    lack.heldSize = 0;
    this.holders.delete(lack);
    return lack.held.splice(0);
  }
}
