import { monotonicNow } from '../clock.ts';
import type { Config } from '../config/config.ts';
import { type NostrEvent, serializeEvent } from '../nostr/event.ts';
import { Refusal, reasonFor } from '../nostr/refusal.ts';
import type { Bus } from './bus.ts';
import type { Answer, Message, Queue, Requests, Source } from './messages.ts';
import { Outbox, PACKINGS } from './outbox.ts';

interface Waiting {
  queue: Queue;
  deadline: number;
  answer(answer: Answer): void;
}

const SWEEP_INTERVAL = 200;

/** Sends requests over the bus, several at a time, and gives each exactly one answer. */
export class Requester {
  private readonly bus: Bus;
  private readonly waiting = new Map<number, Waiting>();
  private readonly outboxes: Record<Queue, Outbox>;
  private readonly sweeper = setInterval(() => this.expire(), SWEEP_INTERVAL).unref();
  private nextRef = 1;

  private constructor(bus: Bus, mode: Config['mode']) {
    this.bus = bus;
    const outboxOf = (queue: Queue): Outbox =>
      new Outbox(PACKINGS[mode][queue], (messages) => this.send(queue, messages));
    this.outboxes = { events: outboxOf('events'), verified: outboxOf('verified'), queries: outboxOf('queries') };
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
    this.outboxes[queue].add({ replyTo: this.bus.address, ref, sentAt, body });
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
    this.failAll('error: the relay is shutting down');
  }

  private send(queue: Queue, messages: Message[]): void {
    this.bus.send(queue, messages).catch((error: unknown) => {
      const reason = reasonFor(error, 'the relay cannot reach its queue, try again');
      for (const { ref } of messages) this.settle(ref, { type: 'failed', reason });
    });
  }

  private settle(ref: number, answer: Answer): void {
    const waiting = this.waiting.get(ref);
    if (!waiting) return;
    this.waiting.delete(ref);
    this.outboxes[waiting.queue].answered(ref);
    waiting.answer(answer);
  }

  private expire(): void {
    const now = monotonicNow();
    for (const [ref, { deadline }] of this.waiting) {
      if (deadline <= now) this.settle(ref, { type: 'failed', reason: 'error: timed out, try again' });
    }
  }
}
