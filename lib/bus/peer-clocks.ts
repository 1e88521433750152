import { LRUCache } from 'lru-cache';
import { monotonicNow } from '../clock.ts';
import type { Bus } from './bus.ts';

interface Reading {
  from: string;
  now: number;
  /** The sender has just started, and asks the others for their readings. */
  isNew: boolean;
}

interface Offset {
  /** Our clock minus the peer's, as its quickest message showed it. */
  milliseconds: number;
  measuredAt: number;
}

const TOPIC = 'clock';
const ANNOUNCE_INTERVAL = 30_000;
const MAX_PEERS = 10_000;
/** How much faster than another a machine's clock may run. NTP slews each by at most half of this. */
const MAX_DRIFT = 0.001;

/**
 * Tells the age of another process's `monotonicNow()` value without the wall clock, which machines disagree on.
 * No message arrives before it is sent, so a peer's quickest message gives the offset between the two clocks.
 */
export class PeerClocks {
  // Sized instead of counted, since `max` allocates all its slots at once.
  private readonly offsets = new LRUCache<string, Offset>({ maxSize: MAX_PEERS, sizeCalculation: () => 1 });
  private announcer?: NodeJS.Timeout;

  /** Exchanges readings with the other workers, so that even a peer's first message can be found to be old. */
  static async open(bus: Bus): Promise<PeerClocks> {
    const clocks = new PeerClocks();
    // A lost reading is made up for by the next one, or by any other message.
    const announce = (isNew: boolean): Promise<void> =>
      bus.publish(TOPIC, { from: bus.address, now: monotonicNow(), isNew } satisfies Reading).catch(() => {});
    await bus.subscribe<Reading>(TOPIC, ({ from, now, isNew }) => {
      clocks.ageOf(from, now);
      if (isNew && from !== bus.address) void announce(false);
    });
    clocks.announcer = setInterval(announce, ANNOUNCE_INTERVAL, false).unref();
    await announce(true);
    return clocks;
  }

  /** Milliseconds since the peer's clock showed `sentAt`. It may be too low by a quick message's time in transit. */
  ageOf(peer: string, sentAt: number): number {
    const now = monotonicNow();
    const known = this.offsets.get(peer);
    const age = known ? now - sentAt - known.milliseconds - (now - known.measuredAt) * MAX_DRIFT : -1;
    if (age >= 0) return Math.floor(age);
    this.offsets.set(peer, { milliseconds: now - sentAt, measuredAt: now });
    return 0;
  }

  close(): void {
    clearInterval(this.announcer);
  }
}
