import { pagesOf } from '../../../lib/client/paging.ts';
import { Peer } from '../../../lib/client/peer.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { idOfJson, type NostrEvent, nowInSeconds, serializeEvent } from '../../../lib/nostr/event.ts';
import { isBroadcast, maxLiveAge } from '../../../lib/nostr/lifecycle.ts';
import { pause } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { runOnOneWorker } from '../../../lib/service/duty.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import { RecentIds } from '../recent-ids.ts';
import { UPSTREAM_RESUMED_TOPIC } from '../topics.ts';

/** More than this missed in an outage is not replayed; subscribers are told to ask again instead. */
const MAX_REPLAY_BYTES = 16 * 1024 * 1024;
const MAX_UNLOGGED_BYTES = 32 * 1024 * 1024;
const REMEMBERED = 100_000;
const EVENTS_PER_ENTRY = 500;
const LOOK_BACK_WITHOUT_MAX_AGE = 300;
const LONGEST_WAIT_AT_START = 3000;

/**
 * Brings the upstream's new events into the commit log through one subscription. Clients' subscriptions are the
 * gateways' own, so an outage leaves them open, and what they missed is replayed when it ends.
 */
class UpstreamFeed {
  private readonly context: StoreContext;
  private readonly seen = new RecentIds(REMEMBERED);
  /** Events from this second on may be missing from the log. Undefined where this worker does not know. */
  private missingSince?: number;
  private outbox: string[] = [];
  private unloggedBytes = 0;
  private isIncomplete = false;

  constructor(context: StoreContext) {
    this.context = context;
  }

  standBy(): void {
    this.missingSince = undefined;
  }

  /** Runs for the life of one connection. */
  async run(signal: AbortSignal, onRunning: () => void): Promise<void> {
    const { bus, config, log } = this.context;
    const peer = await Peer.connect(config.UPSTREAM_RELAY as string, { timeout: config.PEER_TIMEOUT * 1000, signal });
    try {
      await peer.follow({}, (event) => {
        if (this.isFresh(event)) this.pass(serializeEvent(event));
      });
      const since = this.missingSince ?? nowInSeconds() - this.lookBack;
      await this.catchUp(peer, since);
      await bus.publish(UPSTREAM_RESUMED_TOPIC, null);
      log.info('following the upstream relay');
      onRunning();
      const cause = await peer.closed;
      // A dead connection takes up to two pings to notice.
      this.missingSince = Math.max(since, nowInSeconds() - 2 * config.PEER_TIMEOUT - this.lookBack);
      throw cause;
    } finally {
      peer.close();
    }
  }

  private get lookBack(): number {
    return this.context.config.BROADCAST_MAX_AGE || LOOK_BACK_WITHOUT_MAX_AGE;
  }

  private isFresh({ kind, created_at }: NostrEvent): boolean {
    return isBroadcast(kind, created_at, nowInSeconds(), maxLiveAge(this.context.config.BROADCAST_MAX_AGE));
  }

  /** Replays what was missed. Where that is not known, only notes what is there, and has subscribers ask again. */
  private async catchUp(peer: Peer, since: number): Promise<void> {
    let isComplete = this.missingSince !== undefined;
    const missed: string[] = [];
    let [read, bytes] = [0, 0];
    const onCrowded = (): void => {
      isComplete = false;
    };
    for await (const page of pagesOf({ since, limit: REMEMBERED }, { query: (part) => peer.query(part), onCrowded })) {
      read += page.length;
      for (const json of page.filter((each) => !this.seen.has(idOfJson(each)))) {
        missed.push(json);
        bytes += json.length;
      }
      if (bytes > MAX_REPLAY_BYTES || read === REMEMBERED) isComplete = false;
      if (!isComplete) for (const json of missed.splice(0)) this.seen.add(idOfJson(json));
    }
    for (const json of missed.reverse()) this.pass(json);
    if (!isComplete) this.isIncomplete = true;
    await this.flush();
  }

  private pass(json: string): void {
    if (this.seen.has(idOfJson(json))) return;
    this.seen.add(idOfJson(json));
    if (this.unloggedBytes > MAX_UNLOGGED_BYTES) {
      this.isIncomplete = true;
      return;
    }
    this.unloggedBytes += json.length;
    if (this.outbox.push(json) === 1) setImmediate(() => void this.flush());
  }

  private async flush(): Promise<void> {
    const appends: Promise<void>[] = [];
    while (this.outbox.length > 0 || this.isIncomplete) {
      const events = this.outbox.splice(0, EVENTS_PER_ENTRY);
      const from = this.context.bus.address;
      const entry = { events, uncertain: [], from, startedAt: monotonicNow(), incomplete: this.isIncomplete };
      this.isIncomplete = false;
      appends.push(
        this.context.bus
          .append(entry)
          .catch(() => {
            this.isIncomplete = true;
          })
          .finally(() => {
            this.unloggedBytes -= events.reduce((sum, json) => sum + json.length, 0);
          }),
      );
    }
    await Promise.all(appends);
  }
}

export async function upstreamFeed(context: StoreContext): Promise<StorageFeature> {
  const feed = new UpstreamFeed(context);
  const settled = new AbortController();
  const duty = runOnOneWorker(context, {
    key: 'transfer:upstream-feed',
    label: 'upstream feed',
    longestBackOff: 2000,
    work: (signal) => feed.run(signal, () => settled.abort()).finally(() => settled.abort()),
    onStandby() {
      feed.standBy();
      settled.abort();
    },
  });
  // A subscription made before the feed runs would be closed when it starts.
  await pause(LONGEST_WAIT_AT_START, settled.signal);
  return duty;
}
