// Keeps "no gap, no repeat" where a subscription passes from its stored result to the commit log.

import type { LogEntry } from '../../lib/bus/messages.ts';
import type { PeerClocks } from '../../lib/bus/peer-clocks.ts';
import { monotonicNow, wallClockNow } from '../../lib/clock.ts';
import type { Config } from '../../lib/config/config.ts';
import { idOfJson, kindOfJson, type NostrEvent, nowInSeconds, outlineOfJson } from '../../lib/nostr/event.ts';
import { createdAtOf, type EventJson, idOf, kindOf } from '../../lib/nostr/event-bytes.ts';
import { isEphemeral, isReplaceable, Kind } from '../../lib/nostr/kinds.ts';
import { isBroadcast, isExpired, maxLiveAge } from '../../lib/nostr/lifecycle.ts';
import { withoutNeedlessCorrections } from './corrections.ts';
import { CostlyMatching } from './costly-matching.ts';
import { IdList } from './id-list.ts';
import { LiveIndex } from './live-index.ts';
import type { Query } from './query.ts';
import { RecentEvents } from './recent-events.ts';
import { mayRemove, Removals } from './removals.ts';
import { CONNECTIONS_AT_FULL_BACKLOG } from './shares.ts';
import { TimeSlicer } from './time-slicer.ts';

export interface LiveEvent {
  event: NostrEvent;
  json: string;
  key: string;
  position: number;
  /** Where the log brought this event before, or 0. */
  previousPosition: number;
  /** Where the log brought an event that removes this one, or infinity. */
  removedAt: number;
  /** When its commit began, by this gateway's `monotonicNow()`. */
  startedAt: number;
  uncertain: boolean;
  /** Its commit began while this gateway was not hearing of removals. */
  mayBeRemoved: boolean;
}

/** When a commit began, by this gateway's clock, and the milliseconds from then until it was logged. */
interface Timing {
  startedAt: number;
  took: number;
}

export interface LiveTarget {
  heard(event: NostrEvent): void;
  deliver(query: Query, live: LiveEvent): void;
  close(query: Query, reason: string): void;
}

/**
 * An event is committed before it is logged, so a stored result can hold one that the log has yet to bring. A
 * subscription remembers those for twice this long, the second half being a margin. An entry
 * that took longer than this to arrive is no longer covered.
 */
const LOG_DELAY = 20_000;
const SEEN_PER_GENERATION = 50_000;
const TOO_MANY_EARLY = 'error: too many live events arrived before the stored ones were sent, subscribe again';
const IN_DOUBT = 'error: a worker was interrupted and an event may have been missed, subscribe again';

/** Four hex digits as a number. */
function wordAt(hex: string, start: number): number {
  let word = 0;
  for (let index = start; index < start + 4; index++) {
    const code = hex.charCodeAt(index);
    word = (word << 4) | ((code & 15) + (code >> 6) * 9);
  }
  return word;
}

/** The first half of an id in eight characters. A slice of the id would keep the whole event in memory. */
function keyOf(id: string): string {
  return String.fromCharCode(
    wordAt(id, 0),
    wordAt(id, 4),
    wordAt(id, 8),
    wordAt(id, 12),
    wordAt(id, 16),
    wordAt(id, 20),
    wordAt(id, 24),
    wordAt(id, 28),
  );
}

export class LiveFeed {
  readonly recent: RecentEvents;
  /** Of the last entry that has arrived. */
  position = 0;
  private readonly config: Config;
  private readonly peerClocks: PeerClocks;
  private readonly target: LiveTarget;
  /** A subscription is in one of these two. Those of the first are matched as soon as an event arrives. */
  private readonly index = new LiveIndex<Query>();
  private readonly costly: CostlyMatching<LiveEvent>;
  /** Subscriptions with `alreadySent`, oldest first. */
  private readonly remembering = new Set<Query>();
  private readonly sweeper = setInterval(() => this.sweep(), 1000).unref();
  /** The log positions of recent events, in two generations so that old ones go in one step. */
  private seen = new Map<string, number>();
  private seenBefore = new Map<string, number>();
  private readonly removals: Removals;
  /** Removals that were logged before this `monotonicNow()` may have been missed. */
  private blindUntil = monotonicNow();
  private earlyBytes = 0;
  /** Subscriptions with live events that wait for their EOSE. */
  private readonly holding = new Set<Query>();

  constructor(config: Config, peerClocks: PeerClocks, target: LiveTarget, slicer = new TimeSlicer()) {
    this.config = config;
    this.peerClocks = peerClocks;
    this.target = target;
    this.costly = new CostlyMatching(slicer, {
      offer: (query, live) => {
        if (!isExpired(live.event, nowInSeconds())) this.offer(query, live);
      },
      close: (query, reason) => target.close(query, reason),
    });
    this.recent = new RecentEvents(config.KEEP_EPHEMERAL_KINDS, config.KEEP_EPHEMERAL_SECONDS);
    this.removals = new Removals(config.RELAY_URL, config.RELAY_ALIASES);
  }

  get size(): number {
    return this.index.size + this.costly.size;
  }

  /** Starts gathering live events. Call before the stored result is asked for. */
  add(query: Query): void {
    query.early = [];
    if (!this.costly.adopt(query)) this.index.add(query);
  }

  /** Holds live events back again, until a further stored result has been sent. False if they are being held. */
  pause(query: Query): boolean {
    if (query.early) return false;
    query.early = [];
    return true;
  }

  remove(query: Query): void {
    this.account(query, -query.earlyBytes);
    this.index.remove(query);
    this.costly.remove(query);
    this.remembering.delete(query);
  }

  /** Call once the stored result and EOSE are on their way. */
  goLive(query: Query, stored: readonly EventJson[], logStart: number): void {
    const early = withoutNeedlessCorrections(query, query.early ?? []);
    query.early = undefined;
    this.account(query, -query.earlyBytes);
    query.logStart = logStart;
    if (stored.length > 0) query.answeredAt = monotonicNow();

    const sent = query.alreadySent ?? new Set<string>();
    // It goes back in at the end, which keeps `remembering` in order.
    if (stored.length > 0) this.remembering.delete(query);
    const earliestCommit = nowInSeconds() - (2 * LOG_DELAY) / 1000;
    const { BROADCAST_MAX_AGE } = this.config;
    const recentAge = BROADCAST_MAX_AGE || maxLiveAge(undefined);
    for (const json of stored) {
      if (isBroadcast(kindOf(json), createdAtOf(json), earliestCommit, recentAge)) {
        sent.add(keyOf(idOf(json)));
      } else if (!BROADCAST_MAX_AGE) {
        query.oldAlreadySent ??= new IdList();
        query.oldAlreadySent.add(json);
      }
    }
    query.alreadySent = sent;
    for (const live of early) this.offer(query, live);
    // A proxy logs an event again when the upstream echoes it.
    const mayComeAgain = this.config.UPSTREAM_RELAY || this.costly.isBehind(query);
    if (!mayComeAgain) for (const key of sent) if (this.positionOf(key) > 0) sent.delete(key);
    if ((sent.size > 0 || query.oldAlreadySent) && !query.ended) this.remembering.add(query);
    else query.alreadySent = undefined;
  }

  isRemoved(event: NostrEvent): boolean {
    return Number.isFinite(this.removals.positionFor(event));
  }

  /** A subscription that begins after this starts from a later head of the log, so it can claim only a kept kind. */
  wants(kind: number, marks: Int32Array, start: number, end: number): boolean {
    return this.recent.keeps(kind) || this.costly.wants(kind) || this.index.mayMatchMarks(kind, marks, start, end);
  }

  receive(entry: LogEntry, position: number): void {
    this.position = position;
    for (const json of entry.events) {
      if (this.recent.keeps(kindOfJson(json))) this.recent.add(json, entry.senders?.[idOfJson(json)]);
    }
    for (const json of entry.skipped ?? []) {
      const outline = JSON.parse(json) as NostrEvent;
      this.removals.learn(outline, position);
      if (outline.kind === Kind.Profile && this.size > 0) this.target.heard(outline);
    }
    if (this.size === 0) {
      for (const json of entry.events) this.learnRemoval(json, kindOfJson(json), position);
      return;
    }
    const timing = { startedAt: monotonicNow() - this.ageOf(entry), took: entry.took ?? 0 };
    const forCostly = [
      ...entry.events.map((json) => this.spread(json, position, timing, false)),
      ...entry.uncertain.map((json) => this.spread(json, position, timing, true)),
    ].filter((live) => live !== undefined);
    if (forCostly.length > 0) this.costly.receive(forCostly);
  }

  /** Call after a gap, when positions may start again. */
  forgetPositions(): void {
    this.position = 0;
    this.seen.clear();
    this.seenBefore.clear();
    this.removals.clear();
    this.blindUntil = monotonicNow();
  }

  stop(): void {
    clearInterval(this.sweeper);
  }

  /** Milliseconds since the entry's commit began. */
  private ageOf({ from, startedAt, took = 0 }: LogEntry): number {
    return from === undefined ? wallClockNow() - startedAt : took + this.peerClocks.ageOf(from, startedAt + took);
  }

  private account(query: Query, bytes: number): void {
    query.earlyBytes += bytes;
    query.connection.earlyBytes += bytes;
    this.earlyBytes += bytes;
    if (query.earlyBytes > 0) this.holding.add(query);
    else this.holding.delete(query);
  }

  /** The subscription that holds the most, of the connection that holds the most. */
  private largestHolder(): Query {
    const excess = (a: Query, b: Query): number =>
      a.connection.earlyBytes - b.connection.earlyBytes || a.earlyBytes - b.earlyBytes;
    return [...this.holding].reduce((most, query) => (excess(query, most) > 0 ? query : most));
  }

  private positionOf(key: string): number {
    return this.seen.get(key) ?? this.seenBefore.get(key) ?? 0;
  }

  private learnRemoval(json: string, kind: number, position: number): void {
    // What a replaceable event removes does not depend on its tags, of which a follow list has hundreds.
    if (mayRemove(kind)) this.removals.learn(isReplaceable(kind) ? outlineOfJson(json) : JSON.parse(json), position);
  }

  /** Offers an event to the subscriptions in `index`. Returns it if a costly one may want it too. */
  private spread(
    json: string,
    position: number,
    { startedAt, took }: Timing,
    uncertain: boolean,
  ): LiveEvent | undefined {
    const kind = kindOfJson(json);
    const key = keyOf(idOfJson(json));
    const previousPosition = this.positionOf(key);
    if (uncertain && previousPosition > 0) return undefined;
    if (!uncertain) {
      if (this.seen.size >= SEEN_PER_GENERATION) [this.seenBefore, this.seen] = [this.seen, new Map()];
      this.seen.set(key, position);
      this.learnRemoval(json, kind, position);
    }
    const isForCostly = this.costly.wants(kind);
    if (kind !== Kind.Profile && !isForCostly && !this.index.mayMatch(json, kind)) return undefined;
    const event = JSON.parse(json) as NostrEvent;
    if (isExpired(event, nowInSeconds())) return undefined;
    this.target.heard(event);
    const queries = this.index.match(event);
    if (queries.size === 0 && !isForCostly) return undefined;
    const removedAt = this.removals.positionFor(event);
    const mayBeRemoved = monotonicNow() - took < this.blindUntil && !isEphemeral(event.kind);
    const live = { event, json, key, position, previousPosition, removedAt, startedAt, uncertain, mayBeRemoved };
    for (const query of queries) this.offer(query, live);
    return isForCostly ? live : undefined;
  }

  private offer(query: Query, live: LiveEvent): void {
    if (query.ended) return;
    if (query.early) {
      query.early.push(live);
      this.account(query, live.json.length);
      const limit = this.config.MAX_BACKLOG_BYTES;
      if (query.connection.earlyBytes > limit) this.target.close(query, TOO_MANY_EARLY);
      else if (this.earlyBytes > limit * CONNECTIONS_AT_FULL_BACKLOG)
        this.target.close(this.largestHolder(), TOO_MANY_EARLY);
      return;
    }
    const replayed = query.replayed && this.recent.keeps(live.event.kind) ? query.replayed : undefined;
    if (replayed?.ids.has(live.json)) return;
    // The store has all up to `logStart`, but this gateway's memory may have been behind that.
    const start = replayed ? Math.min(query.logStart, replayed.upTo) : query.logStart;
    if (live.position <= start || live.previousPosition > start) return;
    if (live.removedAt <= query.logStart || query.alreadySent?.has(live.key)) return;
    if (query.oldAlreadySent?.has(live.json)) return;
    if (live.uncertain || live.mayBeRemoved || this.mayHaveForgotten(query, live)) this.target.close(query, IN_DOUBT);
    else this.target.deliver(query, live);
  }

  private mayHaveForgotten({ answeredAt }: Query, { event, startedAt }: LiveEvent): boolean {
    if (answeredAt === undefined || answeredAt < startedAt - LOG_DELAY) return false;
    return monotonicNow() - startedAt > LOG_DELAY && !isEphemeral(event.kind);
  }

  private sweep(): void {
    this.costly.closeLaggards();
    this.recent.sweep();
    const cutOff = monotonicNow() - 2 * LOG_DELAY;
    for (const query of this.remembering) {
      if ((query.answeredAt ?? 0) > cutOff) return;
      query.alreadySent = query.oldAlreadySent = undefined;
      this.remembering.delete(query);
    }
  }
}
