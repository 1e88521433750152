import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Message, VerifiedMessage } from '../../lib/bus/messages.ts';
import { failMessages, Replier } from '../../lib/bus/replier.ts';
import { networkOf } from '../../lib/limits/addresses.ts';
import { type CountEvent, eventCounter, outcomeOf } from '../../lib/metrics.ts';
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { isVanishFor } from '../../lib/nostr/lifecycle.ts';
import { Refusal, reasonFor } from '../../lib/nostr/refusal.ts';
import { firstResult } from '../../lib/service/features.ts';
import type { ValidatorContext, ValidatorFeature, Verdict } from '../../lib/service/validator-feature.ts';
import type { Verifier } from '../../lib/verifier.ts';
import { inspect } from './inspect.ts';

/** Milliseconds of checking after which queries get a turn. A query needs several turns, so this is short. */
const TIME_SLICE = 1;
/** Sending to storage has a fixed cost, so a batch that is still being checked sends no fewer events than this. */
const MIN_PARTIAL_SEND = 64;

/** Verifies and screens events, then passes them to storage or answers them. */
export class EventLane {
  private readonly context: ValidatorContext;
  private readonly features: readonly ValidatorFeature[];
  private readonly verifier: Verifier;
  private readonly replier: Replier;
  private readonly countEvent: CountEvent;
  private readonly screening = new Set<Promise<void>>();
  private verified: Message<'verified'>[] = [];
  private nextFlush?: Promise<void>;

  constructor(context: ValidatorContext, features: readonly ValidatorFeature[], verifier: Verifier) {
    this.context = context;
    this.features = features;
    this.verifier = verifier;
    this.replier = new Replier(context.bus);
    this.countEvent = eventCounter(context.registry);
  }

  async handle(messages: Message<'events'>[]): Promise<void> {
    const flushes: Promise<void>[] = [];
    let sliceEnd = performance.now() + TIME_SLICE;
    for (const message of messages) {
      if (performance.now() > sliceEnd) {
        if (this.verified.length >= MIN_PARTIAL_SEND) flushes.push(this.flush());
        await nextTurn();
        sliceEnd = performance.now() + TIME_SLICE;
      }
      this.check(message);
    }
    await Promise.all([...flushes, this.flush()]);
  }

  /** Resolves when no event waits for a feature's verdict. */
  async settle(): Promise<void> {
    await Promise.all(this.screening);
  }

  private check(message: Message<'events'>): void {
    const inspection = inspect(message.body, this.context.config, this.verifier, nowInSeconds());
    if (inspection.reason !== undefined) {
      this.refuse(message, inspection.event, inspection.id, inspection.reason);
      return;
    }
    const { event, json } = inspection;
    let verdict: Verdict | Promise<Verdict>;
    try {
      verdict = firstResult(this.features, (feature) => feature.screen?.(event, message.body.source, message.body));
    } catch (error) {
      verdict = this.verdictOn(error);
    }
    if (!(verdict instanceof Promise)) {
      this.conclude(message, event, json, verdict);
      return;
    }
    // The batch does not wait for this, or one slow policy would stall every event behind it.
    const screening = verdict
      .catch((error: unknown) => this.verdictOn(error))
      .then((awaited) => {
        this.conclude(message, event, json, awaited);
        return this.flushSoon();
      })
      .finally(() => this.screening.delete(screening));
    this.screening.add(screening);
  }

  private verdictOn(error: unknown): Verdict {
    if (!(error instanceof Refusal)) this.context.log.error({ err: error }, 'screening an event failed');
    return { accepted: false, reason: reasonFor(error) };
  }

  private conclude(message: Message<'events'>, event: NostrEvent, json: string, verdict: Verdict): void {
    if (!verdict) {
      const { replyTo, ref, sentAt } = message;
      const { source } = message.body;
      const body: VerifiedMessage = { json, fromClient: source.origin === 'client' };
      if (isVanishFor(event, source.relayUrl, this.context.config.RELAY_ALIASES)) body.vanish = true;
      if (this.context.config.KEEP_EPHEMERAL_KINDS.includes(event.kind)) body.sender = networkOf(source.address);
      this.verified.push({ replyTo, ref, sentAt, body });
    } else if (verdict.wait) {
      this.replier.add(message, { type: 'ok', id: event.id, ...verdict });
    } else if (verdict.accepted) {
      this.countEvent('handled', event.kind);
      this.replier.add(message, { type: 'ok', id: event.id, accepted: true, reason: verdict.reason });
    } else {
      this.refuse(message, event, event.id, verdict.reason);
    }
  }

  private refuse(
    message: Message<'events'>,
    event: NostrEvent | undefined,
    id: string | undefined,
    reason: string,
  ): void {
    // The gateway counts a `failed` answer.
    if (id !== undefined) this.countEvent(outcomeOf(reason), event?.kind);
    this.replier.add(
      message,
      id === undefined ? { type: 'failed', reason } : { type: 'ok', id, accepted: false, reason },
    );
    for (const feature of this.features) feature.refused?.(event, message.body.source, reason);
  }

  private flushSoon(): Promise<void> {
    this.nextFlush ??= nextTurn().then(() => {
      this.nextFlush = undefined;
      return this.flush();
    });
    return this.nextFlush;
  }

  private async flush(): Promise<void> {
    const { bus, log } = this.context;
    const { verified } = this;
    this.verified = [];
    const onSendFailure = (error: unknown): Promise<boolean> =>
      failMessages(bus, verified, reasonFor(error, 'the relay cannot reach its queue, try again'));
    await Promise.all([
      verified.length > 0 && bus.send('verified', verified).catch(onSendFailure),
      this.replier.flush().catch((error: unknown) => log.warn({ err: error }, 'could not send replies')),
    ]);
  }
}
