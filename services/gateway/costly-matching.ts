// Live matching for the subscriptions that could take long: searches, and a network's filters beyond its share.
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { tagConditionsOf } from '../../lib/nostr/filter.ts';
import type { Steps } from '../../lib/steps.ts';
import type { Connection } from './connection.ts';
import { KindCounts, LiveIndex } from './live-index.ts';
import type { Query } from './query.ts';
import type { Task, TimeSlicer } from './time-slicer.ts';

/** How many filters of one network may be tried on an event as soon as it arrives. */
const NETWORK_SHARE = 4096;
const TAG_VALUES_PER_FILTER = 8;
/** A group that is further behind the log than either of these loses its subscriptions. */
const MAX_LAG = { milliseconds: 10_000, bytes: 16 * 1024 * 1024 };
const TOO_FAR_BEHIND = 'rate-limited: matching fell behind the live events, subscribe again with fewer filters';

interface Logged {
  event: NostrEvent;
  json: string;
}

/** All groups read one list of events, each at its own pace. What the slowest has passed is garbage. */
interface Link<Live> {
  /** The bytes of all events before `live`. */
  offset: number;
  /** These three are set together. The last link has none. */
  live?: Live;
  addedAt?: number;
  next?: Link<Live>;
}

export interface MatchTarget<Live> {
  offer(query: Query, live: Live): void;
  close(query: Query, reason: string): void;
}

/** The subscriptions that fall behind together. */
class Group<Live extends Logged> implements Task {
  readonly owner: Connection | string;
  readonly network: string;
  /** Even indexing waits for a time slice. */
  readonly index = new LiveIndex<Query>(Number.POSITIVE_INFINITY);
  /** The first event that is not done. */
  place: Link<Live>;
  private readonly target: MatchTarget<Live>;
  private matching?: Steps;

  constructor(owner: Connection | string, place: Link<Live>, target: MatchTarget<Live>) {
    this.owner = owner;
    this.network = typeof owner === 'string' ? owner : owner.network;
    this.place = place;
    this.target = target;
  }

  step(): boolean {
    const { live, next } = this.place;
    if (!live || !next || this.index.size === 0) return false;
    this.matching ??= this.index.matchInSteps(live.event, (query) => this.target.offer(query, live));
    if (!this.matching.next().done) return true;
    this.matching = undefined;
    this.place = next;
    return next.live !== undefined;
  }
}

function weightOf({ filters }: Query): number {
  let weight = filters.length;
  for (const { filter } of filters) {
    for (const [, values] of tagConditionsOf(filter)) weight += Math.floor(values.length / TAG_VALUES_PER_FILTER);
  }
  return weight;
}

/** Matches in time slices, so that the subscriptions that cost much are the only ones to wait for it. */
export class CostlyMatching<Live extends Logged> {
  private readonly slicer: TimeSlicer;
  private readonly target: MatchTarget<Live>;
  /** A connection's searches, or a network's surplus. */
  private readonly groups = new Map<Connection | string, Group<Live>>();
  private readonly groupsByQuery = new Map<Query, Group<Live>>();
  /** The subscriptions that were left to the caller, and their sum for each network. */
  private readonly weights = new Map<Query, number>();
  private readonly weightsByNetwork = new Map<string, number>();
  private readonly kinds = new KindCounts();
  private end: Link<Live> = { offset: 0 };

  constructor(slicer: TimeSlicer, target: MatchTarget<Live>) {
    this.slicer = slicer;
    this.target = target;
  }

  get size(): number {
    return this.groupsByQuery.size;
  }

  /** False for a subscription that is cheap enough for the caller to match at once. Either way, `remove` it later. */
  adopt(query: Query): boolean {
    const { connection, filters } = query;
    const isSearch = filters.some(({ matchesSearch }) => matchesSearch);
    if (!isSearch && this.reserve(query)) return false;
    const owner = isSearch ? connection : connection.network;
    const group = this.groups.get(owner) ?? new Group(owner, this.end, this.target);
    this.groups.set(owner, group);
    this.groupsByQuery.set(query, group);
    group.index.add(query);
    for (const { filter } of filters) this.kinds.add(filter, 1);
    return true;
  }

  remove(query: Query): void {
    const group = this.groupsByQuery.get(query);
    if (!group) {
      this.release(query);
      return;
    }
    this.groupsByQuery.delete(query);
    group.index.remove(query);
    for (const { filter } of query.filters) this.kinds.add(filter, -1);
    if (group.index.size === 0) this.groups.delete(group.owner);
  }

  wants(kind: number): boolean {
    return this.kinds.has(kind);
  }

  /** Whether some event has yet to be tried on this subscription. */
  isBehind(query: Query): boolean {
    return this.groupsByQuery.get(query)?.place.live !== undefined;
  }

  receive(events: readonly Live[]): void {
    this.closeLaggards();
    const addedAt = performance.now();
    for (const live of events) {
      const next = { offset: this.end.offset + live.json.length };
      Object.assign(this.end, { live, addedAt, next });
      this.end = next;
    }
    for (const group of this.groups.values()) this.slicer.add(group);
    this.slicer.run();
  }

  closeLaggards(): void {
    const now = performance.now();
    for (const { place, index } of this.groups.values()) {
      const waited = now - (place.addedAt ?? now);
      if (waited <= MAX_LAG.milliseconds && this.end.offset - place.offset <= MAX_LAG.bytes) continue;
      for (const query of index.subscribers()) this.target.close(query, TOO_FAR_BEHIND);
    }
  }

  private reserve(query: Query): boolean {
    const { network } = query.connection;
    const weight = weightOf(query);
    const total = (this.weightsByNetwork.get(network) ?? 0) + weight;
    if (total > NETWORK_SHARE) return false;
    this.weights.set(query, weight);
    this.weightsByNetwork.set(network, total);
    return true;
  }

  private release(query: Query): void {
    const { network } = query.connection;
    const total = (this.weightsByNetwork.get(network) ?? 0) - (this.weights.get(query) ?? 0);
    this.weights.delete(query);
    if (total > 0) this.weightsByNetwork.set(network, total);
    else this.weightsByNetwork.delete(network);
  }
}
