import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Bus } from './bus.ts';
import type { Answer, Envelope, Reply } from './messages.ts';

/** Gathers answers, so that each sender gets its share of a batch in one reply. */
export class Replier {
  private readonly bus: Bus;
  private byAddress = new Map<string, Reply[]>();
  private nextFlush?: Promise<void>;

  constructor(bus: Bus) {
    this.bus = bus;
  }

  add({ replyTo, ref }: Envelope, answer: Answer): void {
    const reply = answer as Reply;
    reply.ref = ref;
    const replies = this.byAddress.get(replyTo);
    if (replies) replies.push(reply);
    else this.byAddress.set(replyTo, [reply]);
  }

  /** Flushes after this turn of the event loop, so that answers which are ready together share a reply. */
  flushSoon(): Promise<void> {
    this.nextFlush ??= nextTurn().then(() => {
      this.nextFlush = undefined;
      return this.flush();
    });
    return this.nextFlush;
  }

  async flush(): Promise<void> {
    if (this.byAddress.size === 0) return;
    const gathered = this.byAddress;
    this.byAddress = new Map();
    await Promise.all([...gathered].map(([address, replies]) => this.bus.reply(address, replies)));
  }
}

/** Tells the senders that their requests failed. False where even that fails, which leaves it to their time-outs. */
export async function failMessages(bus: Bus, messages: readonly Envelope[], reason: string): Promise<boolean> {
  const replier = new Replier(bus);
  for (const message of messages) replier.add(message, { type: 'failed', reason });
  return replier.flush().then(
    () => true,
    () => false,
  );
}
