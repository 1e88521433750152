import { monotonicNow } from '../../../lib/clock.ts';
import { Places, Turns } from '../../../lib/shares.ts';

export interface Turn {
  pubkey: string;
  relayUrl: string;
  sender: string;
  tries: number;
  /** Infinite from when the turn is due until it has been served. */
  dueAt: number;
}

export const WAITING_PER_SENDER = 10_000;
/** Milliseconds before each try. An author is announced before the post is stored, and relays go down. */
const DELAYS = [500, 5000, 60_000] as const;
export const CHECK_INTERVAL = 250;

/** The authors who wait for backfill. Keys cost nothing, so the networks that brought them take turns. */
export class BackfillLine {
  private readonly waiting = new Map<string, Turn>();
  private readonly places = new Places(WAITING_PER_SENDER);
  private readonly due = new Turns<Turn>();
  private checkAt = 0;

  /** True if the author is new to the line and has got a place. */
  add(pubkey: string, relayUrl: string, sender: string): boolean {
    const dueAt = monotonicNow() + DELAYS[0];
    const turn = this.waiting.get(pubkey);
    if (turn) {
      // Anyone can resend the author's relay list, so this brings new tries but never a later one.
      turn.tries = 0;
      if (Number.isFinite(turn.dueAt)) turn.dueAt = Math.min(turn.dueAt, dueAt);
      return false;
    }
    if (!this.places.take(sender)) return false;
    this.waiting.set(pubkey, { pubkey, relayUrl, sender, tries: 0, dueAt });
    return true;
  }

  /** Takes in an author who was waiting before a restart. Addresses are not stored, so these share one turn. */
  restore(pubkey: string, relayUrl: string): void {
    if (this.waiting.has(pubkey)) return;
    this.places.hold('');
    this.waiting.set(pubkey, { pubkey, relayUrl, sender: '', tries: 0, dueAt: monotonicNow() + DELAYS[0] });
  }

  /** Each turn that this gives must be passed to `served`. */
  next(): Turn | undefined {
    const now = monotonicNow();
    if (now >= this.checkAt) {
      this.checkAt = now + CHECK_INTERVAL / 2;
      for (const turn of this.waiting.values()) {
        if (turn.dueAt > now) continue;
        turn.dueAt = Number.POSITIVE_INFINITY;
        this.due.add(turn.sender, turn);
      }
    }
    const turn = this.due.shift();
    if (turn) turn.tries++;
    return turn;
  }

  /** True if the author has left the line. */
  served(turn: Turn, isDone: boolean): boolean {
    const delay = isDone ? undefined : DELAYS[turn.tries];
    if (delay !== undefined) {
      turn.dueAt = monotonicNow() + delay;
      return false;
    }
    this.waiting.delete(turn.pubkey);
    this.places.release(turn.sender);
    return true;
  }
}
