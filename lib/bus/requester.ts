import { monotonicNow } from '../clock.ts';
import type { Config } from '../config/config.ts';
import { type NostrEvent, serializeEvent } from '../nostr/event.ts';
import { Refusal, reasonFor } from '../nostr/refusal.ts';
import type { Bus } from './bus.ts';
import { type Answer, type Message, QUEUES, type Queue, type Requests, type Source } from './messages.ts';

interface Waiting {
  queue: Queue;
  deadline: number;
  answer(answer: Answer): void;
}

// Small enough that a burst spreads over the consumers, large enough to share the cost of a send.
const MESSAGES_PER_SEND = { events: 64, verified: 1000 };

/**
 * How many of the queries that are waiting go in one send. SQLite answers one at a time, so even a few are split, or
 * one validator would work while the others idle. In a cluster, those of a send share every round trip.
 */
const QUERIES_PER_SEND: Record<Config['mode'], (waiting: number) => number> = {
  embedded: (waiting) => Math.min(8, Math.max(2, Math.ceil(waiting / 4))),
  cluster: () => 32,
};
const SWEEP_INTERVAL = 200;
/**
 * In a cluster a write costs several round trips and a disk sync, however few events it has. So while earlier events
 * are unanswered, later ones gather for up to this many milliseconds. An event that is sent alone never waits.
 */
const MAX_GATHERING = 50;

/** Sends requests over the bus, one send for all of a turn of the event loop, and gives each exactly one answer. */
export class Requester {
  private readonly bus: Bus;
  private readonly mode: Config['mode'];
  private readonly waiting = new Map<number, Waiting>();
  private readonly outbox: { [Q in Queue]: Message<Q>[] } = { events: [], verified: [], queries: [] };
  private readonly sweeper = setInterval(() => this.expire(), SWEEP_INTERVAL).unref();
  private nextRef = 1;
  private flushScheduled = false;
  /** Sent or still in the outbox. */
  private unansweredEvents = 0;
  private gathering?: NodeJS.Timeout;

  private constructor(bus: Bus, mode: Config['mode']) {
    this.bus = bus;
    this.mode = mode;
  }

  static async open(bus: Bus, mode: Config['mode'] = 'embedded'): Promise<Requester> {
    const requester = new Requester(bus, mode);
    await bus.onReplies((replies) => {
      for (const reply of replies) requester.settle(reply.ref, reply);
    });
    return requester;
  }

  /** `answer` is called once and never synchronously; after `timeout` milliseconds, with a failure. */
  request<Q extends Queue>(queue: Q, body: Requests[Q], timeout: number, answer: (answer: Answer) => void): void {
    const ref = this.nextRef++;
    const sentAt = monotonicNow();
    this.waiting.set(ref, { queue, deadline: sentAt + timeout, answer });
    this.outbox[queue].push({ replyTo: this.bus.address, ref, sentAt, body });
    if (queue === 'events') this.unansweredEvents++;
    this.flushSoon();
  }

  ask<Q extends Queue>(queue: Q, body: Requests[Q], timeout: number): Promise<Answer> {
    return new Promise((resolve) => this.request(queue, body, timeout, resolve));
  }

  /** Runs a validator's procedure. Rejects with a Refusal. */
  async call<T>(name: string, params: unknown, timeout = 10_000): Promise<T> {
    const answer = await this.ask('queries', { verb: 'CALL', name, params }, timeout);
    if (answer.type === 'failed') throw Refusal.fromReason(answer.reason);
    return (answer as { value?: unknown }).value as T;
  }

  /** Publishes an event through the whole write path. Never rejects. */
  async submit(event: NostrEvent, source: Source, timeout = 15_000): Promise<{ accepted: boolean; reason: string }> {
    const answer = await this.ask('events', { frame: `["EVENT",${serializeEvent(event)}]`, source }, timeout);
    return answer.type === 'ok' ? answer : { accepted: false, reason: (answer as { reason: string }).reason };
  }

  /** Fails all that is waiting, for when its replies are known to be lost. */
  failAll(reason: string): void {
    for (const ref of [...this.waiting.keys()]) this.settle(ref, { type: 'failed', reason });
  }

  close(): void {
    clearInterval(this.sweeper);
    clearTimeout(this.gathering);
    this.gathering = undefined;
    this.failAll('error: the relay is shutting down');
  }

  private flushSoon(): void {
    if (this.flushScheduled) return;
    this.flushScheduled = true;
    setImmediate(() => this.flush());
  }

  private flush(): void {
    this.flushScheduled = false;
    const held = this.outbox.events.length;
    const mayGather = this.mode === 'cluster' && held > 0 && held < MESSAGES_PER_SEND.events;
    const gathers = mayGather && this.unansweredEvents > held;
    if (gathers) this.gathering ??= setTimeout(() => this.send('events'), MAX_GATHERING);
    for (const queue of QUEUES) if (queue !== 'events' || !gathers) this.send(queue);
  }

  private send(queue: Queue): void {
    if (queue === 'events') {
      clearTimeout(this.gathering);
      this.gathering = undefined;
    }
    const outbox: Message[] = this.outbox[queue];
    const share = queue === 'queries' ? QUERIES_PER_SEND[this.mode](outbox.length) : MESSAGES_PER_SEND[queue];
    while (outbox.length > 0) {
      const messages = outbox.splice(0, share);
      this.bus.send(queue, messages).catch((error: unknown) => {
        const reason = reasonFor(error, 'the relay cannot reach its queue, try again');
        for (const { ref } of messages) this.settle(ref, { type: 'failed', reason });
      });
    }
  }

  private settle(ref: number, answer: Answer): void {
    const waiting = this.waiting.get(ref);
    if (!waiting) return;
    this.waiting.delete(ref);
    if (waiting.queue === 'events') this.unansweredEvents--;
    if (this.gathering && this.unansweredEvents <= this.outbox.events.length) this.flushSoon();
    waiting.answer(answer);
  }

  private expire(): void {
    const now = monotonicNow();
    for (const [ref, { deadline }] of this.waiting) {
      if (deadline <= now) this.settle(ref, { type: 'failed', reason: 'error: timed out, try again' });
    }
  }
}
