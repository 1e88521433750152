import { hash } from 'node:crypto';
import { nameOfPeer, Peer } from '../../../lib/client/peer.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { idOfJson, type NostrEvent, nowInSeconds, serializeEvent } from '../../../lib/nostr/event.ts';
import { FilterMatcher } from '../../../lib/nostr/filter.ts';
import { isVisible, type Visibility } from '../../../lib/nostr/visibility.ts';
import { pause, RATE_LIMIT_PAUSE } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import type { Rules } from '../../access/public.ts';
import { type Intake, intakeOf } from '../intake.ts';
import { isProtected, outboundVisibility } from '../outbound.ts';
import { type Outcome, Pump } from '../pump.ts';
import { RecentIds } from '../recent-ids.ts';
import type { MirrorConfig } from '../settings.ts';
import { readRecord, writeRecord } from '../state.ts';
import { Sync } from '../sync.ts';

export interface MirrorMeters {
  moved(peer: string, dir: 'down' | 'up', outcome: Outcome): void;
  connected(peer: string, isConnected: boolean): void;
}

const COLLECTION = 'transfer.mirrors';
/** Paging can only ask by `created_at`, so it looks this far behind the last catch-up for events that came late. */
const OVERLAP_SECONDS = 3600;
const LIVE_WINDOW = 2000;
const MAX_OWED = 200_000;
const IDS_PER_READ = 500;
const CHECK_INTERVAL = 1000;

/**
 * Exchanges events with one peer. New events flow as they come. Whatever that may have missed (before connecting, in
 * a burst, after a failed write) is found by a catch-up, which starts only once the flow is running.
 */
export class Mirror {
  readonly key: string;
  readonly name: string;
  private readonly context: StoreContext;
  private readonly config: MirrorConfig;
  private readonly rules: Rules;
  private readonly meters: MirrorMeters;
  private readonly matcher: FilterMatcher;
  private readonly intake: Intake;
  /** Events that the peer has sent or taken. */
  private readonly settled = new RecentIds();
  /** Events that the peer has or is being sent. Ephemeral ones are not stored, so only this stops them going round for ever. */
  private readonly atPeer = new RecentIds();
  /** Events that have passed through this relay. */
  private readonly here = new RecentIds();
  /** Ids of stored events that wait to go up. Paging would not find the old ones among them. */
  private readonly owed = new Set<string>();
  private live?: { outward: Pump; isBehind: boolean };

  constructor(context: StoreContext, config: MirrorConfig, rules: Rules, meters: MirrorMeters) {
    this.context = context;
    this.config = config;
    this.rules = rules;
    this.meters = meters;
    this.key = hash('sha256', JSON.stringify(config));
    this.name = nameOfPeer(config.url);
    this.matcher = new FilterMatcher(config.filter);
    this.intake = intakeOf(context.requester, context.config, { origin: 'mirror', address: this.name });
  }

  /** Hears of each event in the commit log. */
  committed(json: string): void {
    if (!this.live) return;
    const id = idOfJson(json);
    this.here.add(id);
    if (this.config.dir === 'down' || this.atPeer.has(id)) return;
    if (!this.sends(JSON.parse(json)) || isProtected(json)) return;
    if (!this.live.outward.hasRoom) {
      this.owe(id);
      return;
    }
    this.atPeer.add(id);
    void this.pass(this.live.outward, 'up', json);
  }

  /** Has a stored event sent up soon, if the filter wants it. */
  owe(id: string): void {
    if (!this.live || this.config.dir === 'down' || this.atPeer.has(id)) return;
    if (this.owed.size >= MAX_OWED) this.fallBehind();
    // A copy, because a slice would keep the whole event in memory.
    else this.owed.add(Buffer.from(id, 'hex').toString('hex'));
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
    const inward = new Pump({ write: this.intake, window: LIVE_WINDOW, signal: ending.signal });
    const outward = new Pump({
      write: (json) => peer.offer(json),
      window: LIVE_WINDOW,
      rateLimitPause: RATE_LIMIT_PAUSE,
      signal: ending.signal,
    });
    const live = { outward, isBehind: true };
    this.live = live;
    try {
      if (dir !== 'up') await peer.follow(filter, (event) => this.receive(inward, event));
      this.meters.connected(this.name, true);
      for (let dueAt = 0; ; await pause(CHECK_INTERVAL, ending.signal)) {
        ending.signal.throwIfAborted();
        inward.throwIfStopped();
        outward.throwIfStopped();
        await this.sendOwed(outward);
        if (!live.isBehind && monotonicNow() < dueAt) continue;
        live.isBehind = false;
        await this.catchUp(ending.signal);
        dueAt = monotonicNow() + this.context.config.MIRROR_CATCH_UP_INTERVAL * 1000;
      }
    } finally {
      this.live = undefined;
      this.meters.connected(this.name, false);
      peer.close();
    }
  }

  private get visibility(): Visibility {
    return outboundVisibility(this.rules.visibilityFor([]), this.config.filter);
  }

  private connect(signal: AbortSignal): Promise<Peer> {
    const timeout = this.context.config.PEER_TIMEOUT * 1000;
    return Peer.connect(this.config.url, { timeout, signal, heedsSizeLimit: this.config.dir !== 'down' });
  }

  private receive(inward: Pump, event: NostrEvent): void {
    if (this.atPeer.has(event.id)) return;
    this.atPeer.add(event.id);
    if (this.here.has(event.id)) return;
    // An event for which there is no room is left to a catch-up, so that nothing queues without bound.
    if (inward.hasRoom) void this.pass(inward, 'down', serializeEvent(event));
    else this.fallBehind();
  }

  /** Resolves when the event is on its way. */
  private pass(pump: Pump, dir: 'down' | 'up', json: string): Promise<void> {
    const report = (outcome: Outcome): void => {
      this.note(dir, idOfJson(json), outcome);
      if (outcome === 'failed') this.fallBehind();
    };
    return pump.add(json, report).catch(() => this.fallBehind());
  }

  private note(dir: 'down' | 'up', id: string, outcome: Outcome): void {
    this.meters.moved(this.name, dir, outcome);
    if (dir === 'down' || (outcome !== 'failed' && outcome !== 'refused')) this.settled.add(id);
  }

  /** What a lost connection cuts off stays owed for the next. */
  private async sendOwed(outward: Pump): Promise<void> {
    for (const owed = [...this.owed]; owed.length > 0; ) {
      const ids = owed.splice(0, IDS_PER_READ);
      const options = { visibility: this.visibility, now: nowInSeconds(), order: 'oldest' } as const;
      for await (const page of this.context.store.scan({ ids }, options)) {
        for (const json of page) {
          if (isProtected(json) || !this.sends(JSON.parse(json))) continue;
          this.atPeer.add(idOfJson(json));
          await this.pass(outward, 'up', json);
        }
      }
      await outward.drain();
      for (const id of ids) this.owed.delete(id);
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
      onOutcome: (dir, id, outcome) => this.note(dir, id, outcome),
      onNotice: (text) => log.info(`mirror: ${text}`),
    });
    await sync.run();
    // A crowded second stays out of reach however often it is read, but a failed write may yet succeed.
    const failed = sync.down.counts.failed + sync.up.counts.failed;
    if (failed === 0) await writeRecord(store.state, COLLECTION, this.key, { caughtUpAt: startedAt });
    const outcomes = { peer: this.name, down: String(sync.down), up: String(sync.up) };
    if (failed === 0) log.info(outcomes, 'mirror caught up');
    else log.warn(outcomes, 'mirror left some events to its next catch-up');
  }
}
