import type { Config } from '../config/config.ts';
import type { Message, Queue } from './messages.ts';

export interface Packing {
  /** How many of the messages that wait go in one send. */
  perSend(waiting: number): number;
  /** Fewer than this many wait for company, given how many are unanswered in all, and of those that left last. */
  worthSending?(unanswered: number, ofLatest: number): number;
  /** Such a message is slow to answer. It leaves alone and at once, and no other waits for it. */
  isBulky?(message: Message): boolean;
  /** The longest that they wait, in milliseconds. */
  patience?: number;
}

// Small enough that a burst spreads over the consumers, large enough to share the cost of a send.
const EVENTS_PER_SEND = 64;
const QUERIES_PER_SEND = 32;
const BULKY_FRAME = 64 * 1024;
const VERIFIED: Packing = { perSend: () => 1000 };

/**
 * In a cluster a send costs several round trips, and a write a disk sync too, however little it holds. So a busy relay
 * gathers messages, while one that is sent alone never waits.
 */
export const PACKINGS: Record<Config['mode'], Record<Queue, Packing>> = {
  embedded: {
    events: { perSend: () => EVENTS_PER_SEND },
    verified: VERIFIED,
    // SQLite answers one at a time, so even a few are split, or one validator would work while the others idle.
    queries: { perSend: (waiting) => Math.min(8, Math.max(2, Math.ceil(waiting / 4))) },
  },
  cluster: {
    events: {
      perSend: () => EVENTS_PER_SEND,
      // Only the latest, or one slow answer would hold up every event that follows it.
      worthSending: (_, ofLatest) => (ofLatest > 0 ? EVENTS_PER_SEND : 0),
      isBulky: ({ body }) => 'frame' in body && body.frame.length > BULKY_FRAME,
      patience: 100,
    },
    verified: VERIFIED,
    queries: {
      perSend: () => QUERIES_PER_SEND,
      worthSending: (unanswered) => Math.min(QUERIES_PER_SEND, Math.floor(unanswered / 2)),
      patience: 8,
    },
  },
};

/** The messages for one queue that have not been sent yet. Those of one turn of the event loop leave together. */
export class Outbox {
  private readonly packing: Packing;
  private readonly send: (messages: Message[]) => void;
  private readonly messages: Message[] = [];
  /** Sent or still here. */
  private unanswered = 0;
  /** The refs of the unanswered messages among those that left last. */
  private readonly latest = new Set<number>();
  private isScheduled = false;
  private timer?: NodeJS.Timeout;

  constructor(packing: Packing, send: (messages: Message[]) => void) {
    this.packing = packing;
    this.send = send;
  }

  add(message: Message): void {
    this.unanswered++;
    if (this.packing.isBulky?.(message)) {
      this.send([message]);
      return;
    }
    this.messages.push(message);
    this.considerSoon();
  }

  /** Call once for each message, when it has its answer. */
  answered(ref: number): void {
    this.latest.delete(ref);
    this.unanswered--;
    if (this.timer) this.considerSoon();
  }

  private considerSoon(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    setImmediate(() => {
      this.isScheduled = false;
      const { length } = this.messages;
      const worth = this.packing.worthSending?.(this.unanswered - length, this.latest.size) ?? 0;
      if (length === 0 || length >= worth) this.flush();
      else this.timer ??= setTimeout(() => this.flush(), this.packing.patience);
    });
  }

  private flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.packing.worthSending && this.messages.length > 0) {
      this.latest.clear();
      for (const { ref } of this.messages) this.latest.add(ref);
    }
    const count = this.packing.perSend(this.messages.length);
    while (this.messages.length > 0) this.send(this.messages.splice(0, count));
  }
}
