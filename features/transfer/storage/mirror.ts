import { hash } from 'node:crypto';
import { isAuthRequired, type Ok, Peer } from '../../../lib/client/peer.ts';
import type { Signer } from '../../../lib/client/peer-auth.ts';
import { nameOfPeer } from '../../../lib/client/peer-connection.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { idOfJson, kindOfJson, type NostrEvent, nowInSeconds, serializeEvent } from '../../../lib/nostr/event.ts';
import { FilterMatcher } from '../../../lib/nostr/filter.ts';
import { isEphemeral } from '../../../lib/nostr/kinds.ts';
import { isBroadcast, maxLiveAge } from '../../../lib/nostr/lifecycle.ts';
import { isVisible, type Visibility } from '../../../lib/nostr/visibility.ts';
import { pause, RATE_LIMIT_PAUSE } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import type { Rules } from '../../access/public.ts';
import { type Intake, intakeOf } from '../intake.ts';
import { isProtected, outboundVisibility } from '../outbound.ts';
import { unlockPrivateEvents, uploadRefusalBy } from '../peer-privacy.ts';
import { type Outcome, Pump } from '../pump.ts';
import { RecentIds } from '../recent-ids.ts';
import type { MirrorConfig } from '../settings.ts';
import { readRecord, writeRecord } from '../state.ts';
import { Sync } from '../sync.ts';
import { type Batch, MirrorBacklog, type Way } from './mirror-backlog.ts';

export interface MirrorMeters {
  moved(peer: string, dir: Way, outcome: Outcome): void;
  connected(peer: string, isConnected: boolean): void;
}

/** What belongs to one connection. */
interface Flow {
  peer: Peer;
  pumps: Record<Way, Pump>;
  /** The stored events that are on their way. */
  unanswered: Record<Way, Set<string>>;
  signal: AbortSignal;
  isBehind: boolean;
  /** What has been logged about AUTH, so that each thing is said once. */
  warnings: Set<string>;
}

const COLLECTION = 'transfer.mirrors';
/** Paging can only ask by `created_at`, so it looks this far behind the last catch-up for events that came late. */
const OVERLAP_SECONDS = 3600;
const LIVE_WINDOW = 2000;
/** Few, since the flow waits while an event is tried again, and the backlog takes over. */
const FRUITLESS_TRIES = 3;
const IDS_PER_REQ = 100;
const CHECK_INTERVAL = 1000;
const MAX_WARNINGS = 10;

/**
 * Exchanges events with one peer. New events flow as they come. Those that are known not to have arrived wait in the
 * backlog. Whatever else the flow has missed is found by a catch-up, which starts only once the flow is running.
 */
export class Mirror {
  readonly key: string;
  readonly name: string;
  readonly backlog: MirrorBacklog;
  private readonly context: StoreContext;
  private readonly config: MirrorConfig;
  private readonly rules: Rules;
  private readonly meters: MirrorMeters;
  private readonly signer?: Signer;
  private readonly matcher: FilterMatcher;
  private readonly intake: Intake;
  /** Events that the peer has sent or taken. */
  private readonly settled = new RecentIds();
  /** Events that the peer has or is being sent. Ephemeral ones are not stored, so only this stops them going round for ever. */
  private readonly atPeer = new RecentIds();
  /** Events that have passed through this relay. */
  private readonly here = new RecentIds();
  private live?: Flow;

  constructor(context: StoreContext, config: MirrorConfig, rules: Rules, meters: MirrorMeters, signer?: Signer) {
    this.signer = signer;
    this.context = context;
    this.config = config;
    this.rules = rules;
    this.meters = meters;
    this.key = hash('sha256', JSON.stringify(config));
    this.name = nameOfPeer(config.url);
    this.matcher = new FilterMatcher(config.filter);
    this.intake = intakeOf(context.requester, context.config, { origin: 'mirror', address: this.name });
    // Without the time of the last catch-up, the next one compares everything.
    this.backlog = new MirrorBacklog(context, this.key, () => context.store.state.delete(COLLECTION, [this.key]));
  }

  /** Hears of each event in the commit log. */
  logged(json: string): void {
    if (!this.live) return;
    const id = idOfJson(json);
    this.here.add(id);
    if (this.config.dir === 'down' || this.atPeer.has(id)) return;
    if (this.sends(JSON.parse(json)) && !isProtected(json)) this.pass(this.live, 'up', json);
  }

  /** Hears of each event that this worker stores. Notes those that the commit log or a catch-up could miss. */
  stored(event: NostrEvent): void {
    const now = nowInSeconds();
    const isLogged = isBroadcast(event.kind, event.created_at, now, maxLiveAge(this.context.config.BROADCAST_MAX_AGE));
    if (isLogged && event.created_at > now - OVERLAP_SECONDS / 2) return;
    if (this.sends(event) && !this.isSettled(event.id)) this.backlog.add('up', event.id);
  }

  /** Hears of an old event that another worker has stored and has not noted. */
  heardOf(id: string): void {
    if (this.live && this.config.dir !== 'down' && !this.isSettled(id)) this.backlog.add('up', id);
  }

  /** Whether this event is of a kind that goes up. */
  sends(event: NostrEvent): boolean {
    return this.config.dir !== 'down' && this.matcher.matches(event) && isVisible(event, this.visibility);
  }

  fallBehind(): void {
    if (this.live) this.live.isBehind = true;
  }

  /** Runs for the life of one connection, and rejects with the cause of its end. */
  async run(signal: AbortSignal): Promise<void> {
    const { dir, filter } = this.config;
    const peer = await this.connect(signal);
    const ending = new AbortController();
    void peer.closed.then((cause) => ending.abort(cause));
    const pumps = {
      down: this.pumpFor('down', peer, LIVE_WINDOW, ending.signal),
      up: this.pumpFor('up', peer, LIVE_WINDOW, ending.signal),
    };
    const unanswered = { down: new Set<string>(), up: new Set<string>() };
    const flow: Flow = { peer, pumps, unanswered, signal: ending.signal, isBehind: true, warnings: new Set() };
    this.live = flow;
    let loops: Promise<void>[] = [];
    try {
      if (dir !== 'up') {
        const withholding = await unlockPrivateEvents(peer, filter, this.rules.visibilityFor([]).privateKinds);
        if (withholding) this.warn(withholding.notice);
        await peer.follow(filter, (event) => this.receive(flow, event));
      }
      this.meters.connected(this.name, true);
      // Side by side, since a catch-up can take hours.
      loops = [this.keepCatchingUp(flow), this.workOffBacklog(flow)];
      await Promise.all(loops);
    } finally {
      this.live = undefined;
      this.meters.connected(this.name, false);
      peer.close();
      ending.abort(await peer.closed);
      await Promise.allSettled(loops);
      for (const way of ['down', 'up'] as const) for (const id of unanswered[way]) this.putOff(way, id);
    }
  }

  private get visibility(): Visibility {
    return outboundVisibility(this.rules.visibilityFor([]), this.config.filter);
  }

  private connect(signal: AbortSignal): Promise<Peer> {
    const timeout = this.context.config.PEER_TIMEOUT * 1000;
    return Peer.connect(this.config.url, {
      timeout,
      signal,
      heedsSizeLimit: this.config.dir !== 'down',
      signer: this.signer,
    });
  }

  private warn(notice: string): void {
    const warnings = this.live?.warnings;
    if (!warnings || warnings.has(notice) || warnings.size >= MAX_WARNINGS) return;
    warnings.add(notice);
    this.context.log.warn({ peer: this.name }, `mirror: ${notice}`);
  }

  private async offer(peer: Peer, json: string): Promise<Ok> {
    const ok = await peer.offer(json);
    if (!ok.accepted && isAuthRequired(ok.reason)) this.warn(uploadRefusalBy(peer, ok.reason));
    return ok;
  }

  private pumpFor(way: Way, peer: Peer, window: number, signal: AbortSignal): Pump {
    const options = { window, signal, fruitlessTries: FRUITLESS_TRIES };
    if (way === 'down') return new Pump({ ...options, write: this.intake });
    return new Pump({ ...options, write: (json) => this.offer(peer, json), rateLimitPause: RATE_LIMIT_PAUSE });
  }

  /** Whether the peer has the event, or has given its final answer to it. */
  private isSettled(id: string): boolean {
    return this.atPeer.has(id) && !this.live?.unanswered.up.has(id);
  }

  private receive(flow: Flow, event: NostrEvent): void {
    if (this.atPeer.has(event.id)) return;
    this.atPeer.add(event.id);
    if (!this.here.has(event.id)) this.pass(flow, 'down', serializeEvent(event));
  }

  /** An event for which there is no room goes to the backlog, so that nothing queues in memory without bound. */
  private pass({ pumps, unanswered }: Flow, way: Way, json: string): void {
    const id = idOfJson(json);
    const isLasting = !isEphemeral(kindOfJson(json));
    if (!pumps[way].hasRoom) {
      if (isLasting) this.backlog.add(way, id);
      return;
    }
    this.atPeer.add(id);
    if (isLasting) unanswered[way].add(id);
    const report = (outcome: Outcome): void => {
      this.note(way, id, outcome);
      if (unanswered[way].delete(id) && outcome === 'failed') this.putOff(way, id);
    };
    // A pump that has stopped ends the connection, and the event is then still unanswered.
    pumps[way].add(json, report).catch(() => {});
  }

  private putOff(way: Way, id: string): void {
    if (way === 'up') this.atPeer.delete(id);
    this.backlog.add(way, id);
  }

  private note(way: Way, id: string, outcome: Outcome): void {
    this.meters.moved(this.name, way, outcome);
    if (way === 'down' || (outcome !== 'failed' && outcome !== 'refused')) this.settled.add(id);
  }

  /** A batch that is cut off stays in the backlog. */
  private async workOffBacklog(flow: Flow): Promise<void> {
    const { pumps, signal } = flow;
    for (;;) {
      for (const pump of Object.values(pumps)) pump.throwIfStopped();
      const batches = await this.backlog.due();
      for (const batch of batches) await this.backlog.settle(batch, await this.move(flow, batch));
      if (batches.length === 0) await pause(CHECK_INTERVAL, signal);
    }
  }

  /** Resolves to the ids that need another try. */
  private async move({ peer, signal }: Flow, { way, ids }: Batch): Promise<string[]> {
    const [failed, done] = [new Set<string>(), new Set<string>()];
    // A pump of its own, since the flow's may never be empty.
    const pump = this.pumpFor(way, peer, IDS_PER_REQ, signal);
    try {
      for await (const json of way === 'up' ? this.unsent(ids) : this.fetched(peer, ids)) {
        const id = idOfJson(json);
        // So that the flow does not pass it back when it comes round.
        (way === 'down' ? this.atPeer : this.here).add(id);
        await pump.add(json, (outcome) => {
          this.note(way, id, outcome);
          (outcome === 'failed' ? failed : done).add(id);
          if (outcome !== 'failed') this.atPeer.add(id);
        });
      }
      await pump.drain();
      return [...failed];
    } catch (error) {
      // A batch that always ends this way must not hold up those behind it, so it waits like any failure.
      if (signal.aborted) throw error;
      this.context.log.warn({ peer: this.name, cause: (error as Error).message }, 'mirror will try some events again');
      return ids.filter((id) => !done.has(id));
    }
  }

  private async *unsent(ids: string[]): AsyncGenerator<string> {
    const unsettled = ids.filter((id) => !this.isSettled(id) && !this.settled.has(id));
    if (unsettled.length === 0) return;
    const options = { visibility: this.visibility, now: nowInSeconds(), order: 'newest' } as const;
    for await (const page of this.context.store.scan({ ids: unsettled }, options)) {
      yield* page.filter((json) => !isProtected(json) && this.sends(JSON.parse(json)));
    }
  }

  /** The peer's cap may be below the number of ids, so it is asked until it sends no more. */
  private async *fetched(peer: Peer, ids: string[]): AsyncGenerator<string> {
    for (let start = 0; start < ids.length; start += IDS_PER_REQ) {
      for (const missing = new Set(ids.slice(start, start + IDS_PER_REQ)); missing.size > 0; ) {
        const { events } = await peer.query({ ...this.config.filter, ids: [...missing], limit: missing.size });
        if (events.length === 0) break;
        for (const json of events) missing.delete(idOfJson(json));
        yield* events;
      }
    }
  }

  private async keepCatchingUp(flow: Flow): Promise<void> {
    for (let dueAt = 0; ; await pause(CHECK_INTERVAL, flow.signal)) {
      flow.signal.throwIfAborted();
      if (!flow.isBehind && monotonicNow() < dueAt) continue;
      flow.isBehind = false;
      await this.catchUp(flow.signal);
      dueAt = monotonicNow() + this.context.config.MIRROR_CATCH_UP_INTERVAL * 1000;
    }
  }

  private async catchUp(signal: AbortSignal): Promise<void> {
    const { store, log } = this.context;
    const startedAt = nowInSeconds();
    const last = await readRecord<{ caughtUpAt: number }>(store.state, COLLECTION, this.key);
    const sync = new Sync({
      ...this.config,
      store,
      signal,
      connect: () => this.connect(signal),
      visibility: this.rules.visibilityFor([]),
      pagedSince: last && last.caughtUpAt - OVERLAP_SECONDS,
      isAtPeer: (id) => this.settled.has(id),
      write: (json) => {
        this.atPeer.add(idOfJson(json));
        return this.intake(json);
      },
      onOutcome: (way, id, outcome) => {
        this.note(way, id, outcome);
        if (outcome === 'failed') this.putOff(way, id);
      },
      onNotice: (text) => log.info(`mirror: ${text}`),
      onRefusal: (text) => this.warn(text),
    });
    await sync.run();
    // What failed is in the backlog before the next catch-up can start behind it.
    await this.backlog.save();
    const failed = sync.down.counts.failed + sync.up.counts.failed;
    await writeRecord(store.state, COLLECTION, this.key, { caughtUpAt: startedAt });
    const outcomes = { peer: this.name, down: String(sync.down), up: String(sync.up), withheld: sync.withheld };
    if (failed === 0) log.info(outcomes, 'mirror caught up');
    else log.warn(outcomes, 'mirror will try some events again');
  }
}
