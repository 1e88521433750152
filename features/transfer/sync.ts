// Makes our store and a peer hold the same events: by NIP-77 where the peer has it, else by paging.

import { meetingAndLists, pagesOf } from '../../lib/client/paging.ts';
import { isAuthRequired, type Ok, type Page, type Peer } from '../../lib/client/peer.ts';
import { PeerRefusal } from '../../lib/client/peer-connection.ts';
import { idOfJson, MAX_CREATED_AT, nowInSeconds } from '../../lib/nostr/event.ts';
import { type Filter, FilterMatcher, withoutAndLists } from '../../lib/nostr/filter.ts';
import type { Visibility } from '../../lib/nostr/visibility.ts';
import { backOff, isTransient, pause, RATE_LIMIT_PAUSE, retrying } from '../../lib/retry.ts';
import type { Store } from '../../lib/store/store.ts';
import { NoNegentropy, roundsWith, TooManyEvents } from './negentropy/initiator.ts';
import { ItemSet } from './negentropy/item-set.ts';
import { readItems } from './negentropy/stored-items.ts';
import { isProtected, outboundVisibility } from './outbound.ts';
import { unlockPrivateEvents, uploadRefusalBy, type Withholding } from './peer-privacy.ts';
import { type Outcome, Pump, Tally } from './pump.ts';
import type { Direction } from './settings.ts';

export interface SyncOptions {
  connect(): Promise<Peer>;
  store: Pick<Store, 'scan'>;
  /** An anonymous reader's view of the store. */
  visibility: Visibility;
  /** Our write path. */
  write(json: string): Promise<Ok>;
  filter: Filter;
  dir: Direction;
  /** Without NIP-77, events before this second are taken to be in step already. */
  pagedSince?: number;
  /** Whether the peer is known to have this event, which paging cannot find out before it sends. */
  isAtPeer?(id: string): boolean;
  /** Our events in one reconciliation, which bounds memory. */
  windowSize?: number;
  /** Milliseconds to wait when the peer says `rate-limited:`. */
  rateLimitPause?: number;
  signal?: AbortSignal;
  onOutcome?(dir: 'down' | 'up', id: string, outcome: Outcome, reason: string): void;
  onNotice?(text: string): void;
  /** Hears of what the peer keeps back or refuses for want of AUTH. */
  onRefusal?(text: string): void;
}

const ATTEMPTS = 7;
const IDS_PER_REQ = 100;
const IDS_PER_SCAN = 500;
/** Up to 128 MB of ids wait for the end of a reconciliation. */
const MAX_WAITING_REQS = 40_000;

const mayRetry = (error: unknown): boolean => error instanceof PeerRefusal && isTransient(error.reason);

export class Sync {
  readonly down = new Tally();
  readonly up = new Tally();
  /** Events that the peer listed and then did not send. */
  withheld = 0;
  /** Seconds that paging may not have read in full. */
  crowdedSeconds = 0;
  /** The peer wanted an AUTH that it did not get, for events that were asked for or sent. */
  private lacksAuth = false;
  private readonly options: SyncOptions;
  private readonly visibility: Visibility;
  private readonly inward: Pump;
  private readonly outward: Pump;
  private peer!: Peer;
  private hasNegentropy = false;
  private hasReportedUploads = false;

  constructor(options: SyncOptions) {
    const { write, signal, rateLimitPause = RATE_LIMIT_PAUSE } = options;
    this.options = options;
    this.visibility = outboundVisibility(options.visibility, options.filter);
    this.inward = new Pump({ write, window: 1000, signal });
    this.outward = new Pump({ write: (json) => this.peer.offer(json), window: 100, rateLimitPause, signal });
  }

  /** Whether every event that was asked for was reached, and got a final answer. */
  get isComplete(): boolean {
    return (
      this.down.counts.failed + this.up.counts.failed + this.crowdedSeconds + this.withheld === 0 && !this.lacksAuth
    );
  }

  async run(): Promise<void> {
    const { filter, pagedSince = 0, connect, onRefusal } = this.options;
    this.peer = await connect();
    try {
      const withholding = await this.unlock();
      if (withholding) onRefusal?.(withholding.notice);
      this.lacksAuth = withholding?.isFailure ?? false;
      // With a limit each side has another set, so there is nothing to compare.
      const unreconciled = filter.limit === undefined ? await this.reconcileAll() : filter;
      const rest = unreconciled && { ...filter, until: unreconciled.until };
      if (rest) await this.page(pagedSince > (rest.since ?? 0) ? { ...rest, since: pagedSince } : rest);
      await this.outward.drain();
    } finally {
      this.peer.close();
      await this.inward.drain();
    }
  }

  /** Needed for sending too, or the peer would list none of its private events and be sent them again. */
  private async unlock(): Promise<Withholding | undefined> {
    const { filter, dir, visibility } = this.options;
    if (dir === 'up' && !this.peer.auth) return undefined;
    const withholding = await this.patiently(() => unlockPrivateEvents(this.peer, filter, visibility.privateKinds));
    return dir === 'up' ? undefined : withholding;
  }

  /** Works back in time, a window at a time. Resolves to what is left where the peer has no NIP-77. */
  private async reconcileAll(): Promise<Filter | undefined> {
    const { store, windowSize = 200_000, connect, onNotice } = this.options;
    // The peer may lack NIP-91, so both sides list the wider set, and only the matches are moved.
    for (let rest = withoutAndLists(this.options.filter); ; ) {
      const { packed, next } = await readItems(store, rest, this.visibility, windowSize, { onGap: this.onGap });
      try {
        await this.reconcile(next === undefined ? rest : { ...rest, since: next + 1 }, new ItemSet(packed));
      } catch (error) {
        if (!(error instanceof NoNegentropy)) throw error;
        onNotice?.(`${this.peer.name} does not reconcile (${error.message}), so its events are read page by page`);
        if (this.peer.isOpen) return rest;
        this.peer = await connect();
        await this.unlock();
        return rest;
      }
      if (next === undefined) return undefined;
      rest = { ...rest, until: next };
    }
  }

  /** Halves the span of time until the peer takes it. */
  private async reconcile(filter: Filter, items: ItemSet): Promise<void> {
    try {
      await this.patiently(() => this.exchange(filter, items));
    } catch (error) {
      if (error instanceof PeerRefusal && !this.hasNegentropy) throw new NoNegentropy(error.reason);
      if (!(error instanceof TooManyEvents)) throw error;
      this.hasNegentropy = true;
      const { since = 0, until = MAX_CREATED_AT } = filter;
      if (since >= until) return this.page(filter);
      const now = nowInSeconds();
      const middle = Math.floor((since + (since < now ? Math.min(until, now) : until)) / 2);
      await this.reconcile({ ...filter, since: middle + 1, until }, items.between(middle + 1, until));
      await this.reconcile({ ...filter, since, until: middle }, items.between(since, middle));
    }
  }

  private async exchange(filter: Filter, items: ItemSet): Promise<void> {
    const { dir } = this.options;
    const have = new Set<string>();
    // Fetching between rounds could outlast the time that the peer allows a reconciliation.
    const needed: Buffer[] = [];
    const fetchNeeded = async (): Promise<void> => {
      for (const ids of needed.splice(0)) await this.fetch(ids.toString('hex').match(/.{64}/g) ?? []);
    };
    try {
      for await (const round of roundsWith(this.peer, filter, items, this.hasNegentropy)) {
        this.hasNegentropy = true;
        if (dir !== 'down') for (const id of round.have) have.add(id);
        if (dir !== 'up')
          for (const ids of chunks(round.need, IDS_PER_REQ)) needed.push(Buffer.from(ids.join(''), 'hex'));
        if (needed.length >= MAX_WAITING_REQS) await fetchNeeded();
      }
    } catch (error) {
      // Against a peer that always stops early, each run still gets further.
      if (error instanceof PeerRefusal) await fetchNeeded();
      throw error;
    }
    await fetchNeeded();
    for (const ids of chunks([...have], IDS_PER_SCAN)) await this.upload({ ids });
  }

  private async page(filter: Filter): Promise<void> {
    const { dir, onNotice } = this.options;
    // Up first, or all that came down would be sent back.
    if (dir !== 'down') await this.upload(filter, this.options.isAtPeer);
    if (dir === 'up') return;
    await this.outward.drain();
    const onCrowded = (second: number): void => {
      this.crowdedSeconds++;
      onNotice?.(`${this.peer.name} may hold more events with created_at ${second} than its REQs can reach`);
    };
    for await (const page of pagesOf(filter, { query: (part) => this.query(part), onCrowded })) await this.take(page);
  }

  private query(filter: Filter): Promise<Page> {
    return this.patiently(() => this.peer.query(filter));
  }

  private patiently<T>(work: () => Promise<T>): Promise<T> {
    const { rateLimitPause = RATE_LIMIT_PAUSE, signal } = this.options;
    return retrying(work, mayRetry, ATTEMPTS, (error, failures) =>
      pause((error as PeerRefusal).reason.startsWith('rate-limited:') ? rateLimitPause : backOff(failures), signal),
    );
  }

  /** The peer's cap may be below the number of ids, so it is asked until it sends no more. */
  private async fetch(ids: string[]): Promise<void> {
    const missing = new Set(ids);
    const matcher = new FilterMatcher(this.options.filter);
    while (missing.size > 0) {
      const { events } = await this.query({ ids: [...missing], limit: missing.size });
      if (events.length === 0) break;
      for (const json of events) missing.delete(idOfJson(json));
      // The peer chose the ids, so it could name events that the operator did not ask for.
      await this.take(events.filter((json) => matcher.matches(JSON.parse(json))));
    }
    this.withheld += missing.size;
  }

  private async take(events: string[]): Promise<void> {
    for (const json of events) await this.inward.add(json, (outcome, why) => this.report('down', json, outcome, why));
  }

  private async upload(filter: Filter, skips?: (id: string) => boolean): Promise<void> {
    const options = { visibility: this.visibility, now: nowInSeconds(), order: 'newest', onGap: this.onGap } as const;
    for await (const page of this.options.store.scan(filter, options)) {
      for (const json of meetingAndLists(page, this.options.filter)) {
        if (isProtected(json) || skips?.(idOfJson(json))) continue;
        await this.outward.add(json, (outcome, reason) => this.report('up', json, outcome, reason));
      }
    }
  }

  private readonly onGap = (reason: string): void => {
    this.crowdedSeconds++;
    this.options.onNotice?.(reason);
  };

  private report(dir: 'down' | 'up', json: string, outcome: Outcome, reason: string): void {
    this[dir].add(outcome);
    if (dir === 'up' && outcome === 'refused' && isAuthRequired(reason) && !this.hasReportedUploads) {
      this.lacksAuth = this.hasReportedUploads = true;
      this.options.onRefusal?.(uploadRefusalBy(this.peer, reason));
    }
    this.options.onOutcome?.(dir, idOfJson(json), outcome, reason);
  }
}

function* chunks<T>(items: T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}
