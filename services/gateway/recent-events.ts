// Ephemeral events that a signer or wallet may have missed while it reconnected. They live only in this memory.
import { monotonicNow } from '../../lib/clock.ts';
import { type NostrEvent, newestFirst, nowInSeconds } from '../../lib/nostr/event.ts';
import { type Filter, FilterMatcher } from '../../lib/nostr/filter.ts';
import { isExpired } from '../../lib/nostr/lifecycle.ts';

export interface RecentEvent {
  event: NostrEvent;
  json: string;
  /** Whose share it takes: the network that sent it, since keys cost nothing to make. */
  sender: string;
  /** The `monotonicNow()` at which it is forgotten. */
  until: number;
}

const MAX_BYTES = 64 * 1024 * 1024;
/** Making room looks at every event, so it makes this much at once. */
const SHARE_FREED = 0.1;
/** The events and tags that one REQ may look at, which takes a few milliseconds. */
const MAX_WORK = 12_000;

/** An estimate, for the text, the parsed event and its places in the index. */
function bytesOf({ event, json }: RecentEvent): number {
  return 600 + 3 * json.length + 200 * event.tags.length;
}

/** Its author and its recipients. */
function keysOf({ pubkey, tags }: NostrEvent): string[] {
  return [pubkey, ...tags.flatMap(([name, value]) => (name === 'p' && value !== undefined ? [value] : []))];
}

/** The most that each may hold if all together are to hold `total`. Those with less keep all that they have. */
function fairShare(holdings: Iterable<number>, total: number): number {
  const rising = Float64Array.from(holdings).sort();
  let left = total;
  for (const [index, held] of rising.entries()) {
    const share = left / (rising.length - index);
    if (held > share) return share;
    left -= held;
  }
  return total;
}

export class RecentEvents {
  private readonly kinds: readonly number[];
  private readonly lifetime: number;
  private readonly maxBytes: number;
  /** In the order of arrival. */
  private readonly byId = new Map<string, RecentEvent>();
  private readonly byKey = new Map<string, Set<RecentEvent>>();
  private readonly bytesBySender = new Map<string, number>();
  private bytes = 0;

  constructor(kinds: readonly number[], seconds: number, maxBytes = MAX_BYTES) {
    this.kinds = seconds > 0 ? kinds : [];
    this.lifetime = seconds * 1000;
    this.maxBytes = maxBytes;
  }

  keeps(kind: number): boolean {
    return this.kinds.includes(kind);
  }

  /** A filter has to name the kind, so that paging, syncing and counting see only what is stored. */
  isAskedBy({ kinds, limit, search }: Filter): boolean {
    return limit !== 0 && search === undefined && this.kinds.some((kind) => kinds?.includes(kind));
  }

  /** An event that comes again keeps its first time and sender. */
  add(json: string, sender: string | undefined, lifetime = this.lifetime): void {
    const event = JSON.parse(json) as NostrEvent;
    if (!this.keeps(event.kind) || this.byId.has(event.id)) return;
    const until = monotonicNow() + Math.min(lifetime, this.lifetime);
    const recent = { event, json, sender: sender ?? event.pubkey, until };
    this.byId.set(event.id, recent);
    for (const key of keysOf(event)) this.byKey.set(key, (this.byKey.get(key) ?? new Set<RecentEvent>()).add(recent));
    this.account(recent, 1);
    if (this.bytes > this.maxBytes) this.makeRoom();
  }

  all(): RecentEvent[] {
    return [...this.byId.values()];
  }

  /** Each filter's matches in NIP-01's order, whatever its limit. `isWhole` is false if there was too much to search. */
  find(filters: readonly Filter[]): { matches: RecentEvent[][]; isWhole: boolean } {
    const [now, today] = [monotonicNow(), nowInSeconds()];
    let work = 0;
    const matches = filters.map((filter) => {
      const found: RecentEvent[] = [];
      if (work > MAX_WORK || !this.isAskedBy(filter)) return found;
      const matcher = new FilterMatcher(filter);
      for (const recent of this.candidatesFor(filter)) {
        const { event, until } = recent;
        if (until > now && matcher.matches(event) && !isExpired(event, today)) found.push(recent);
        work += 1 + event.tags.length;
        if (work > MAX_WORK) break;
      }
      return [...new Set(found)].sort((a, b) => newestFirst(a.event, b.event));
    });
    return { matches, isWhole: work <= MAX_WORK };
  }

  /** Frees the events whose time is over. */
  sweep(): void {
    const now = monotonicNow();
    for (const recent of this.byId.values()) {
      if (recent.until > now) return;
      this.remove(recent);
    }
  }

  /** The latest arrivals come first. */
  private *candidatesFor(filter: Filter): Generator<RecentEvent> {
    const countOf = (keys: readonly string[]): number =>
      keys.reduce((count, key) => count + (this.byKey.get(key)?.size ?? 0), 0);
    const [keys] = [filter['#p'], filter.authors]
      .filter((list) => list !== undefined)
      .sort((a, b) => countOf(a) - countOf(b));
    if (!keys) yield* this.all().reverse();
    for (const key of keys ?? []) yield* [...(this.byKey.get(key) ?? [])].reverse();
  }

  /** Drops the oldest events of the senders that hold more than their share. */
  private makeRoom(): void {
    const target = this.maxBytes * (1 - SHARE_FREED);
    const share = fairShare(this.bytesBySender.values(), target);
    for (const recent of this.byId.values()) {
      if (this.bytes <= target) return;
      if ((this.bytesBySender.get(recent.sender) ?? 0) > share) this.remove(recent);
    }
  }

  private remove(recent: RecentEvent): void {
    this.byId.delete(recent.event.id);
    for (const key of keysOf(recent.event)) {
      const others = this.byKey.get(key);
      if (others?.delete(recent) && others.size === 0) this.byKey.delete(key);
    }
    this.account(recent, -1);
  }

  private account(recent: RecentEvent, sign: 1 | -1): void {
    const change = sign * bytesOf(recent);
    const held = (this.bytesBySender.get(recent.sender) ?? 0) + change;
    if (held > 0) this.bytesBySender.set(recent.sender, held);
    else this.bytesBySender.delete(recent.sender);
    this.bytes += change;
  }
}
