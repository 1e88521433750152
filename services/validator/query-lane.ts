import { setImmediate as nextTurn } from 'node:timers/promises';
import { unwrapRead } from '../../lib/bus/and-queries.ts';
import type { Answer, Envelope, Message, QueryMessage } from '../../lib/bus/messages.ts';
import { Replier } from '../../lib/bus/replier.ts';
import { monotonicNow } from '../../lib/clock.ts';
import type { ObserveStage } from '../../lib/metrics.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import type { EventJson } from '../../lib/nostr/event-bytes.ts';
import { quote, Refusal, reasonFor } from '../../lib/nostr/refusal.ts';
import type { ValidatorContext, ValidatorFeature } from '../../lib/service/validator-feature.ts';
import type { QueryResult } from '../../lib/store/store.ts';

type Procedure = (params: never) => unknown;
type Read = Exclude<QueryMessage, { verb: 'CALL' }>;

/** Milliseconds for which a finished answer may wait for its neighbours. */
const FLUSH_INTERVAL = 0.25;
/** Milliseconds of SQLite queries after which events get a turn. */
const TIME_SLICE = 5;

/** Answers REQs, COUNTs and procedure calls. */
export class QueryLane {
  private readonly context: ValidatorContext;
  private readonly features: readonly ValidatorFeature[];
  private readonly observeStage: ObserveStage;
  private readonly procedures: Map<string, Procedure>;
  private readonly replier: Replier;

  constructor(context: ValidatorContext, features: readonly ValidatorFeature[], observeStage: ObserveStage) {
    this.context = context;
    this.features = features;
    this.observeStage = observeStage;
    this.replier = new Replier(context.bus);
    this.procedures = new Map(features.flatMap((feature) => Object.entries(feature.procedures ?? {})));
    this.procedures.set('store.status', () => context.store.status());
  }

  async handle(messages: Message<'queries'>[]): Promise<void> {
    const { mode, UPSTREAM_RELAY } = this.context.config;
    const blocksThread = mode === 'embedded' && !UPSTREAM_RELAY;
    const answering: Promise<void>[] = [];
    let flushAt = performance.now() + FLUSH_INTERVAL;
    let sliceEnd = performance.now() + TIME_SLICE;
    let turn: Promise<false> | undefined;
    for (const message of messages) {
      message.body = unwrapRead(message.body);
      if (!blocksThread || message.body.verb === 'CALL') {
        answering.push(this.answer(message).then(() => this.replier.flushSoon()));
        continue;
      }
      // In turn, so that each is billed for its own time, and quick ones share a reply.
      const answered = this.answer(message).then(() => true);
      turn ??= nextTurn(false);
      if (!(await Promise.race([answered, turn]))) {
        // It has gone to another thread, and the rest need not wait for it.
        answering.push(answered.then(() => this.replier.flushSoon()));
        turn = undefined;
      }
      if (performance.now() < flushAt) continue;
      await this.replier.flush();
      if (performance.now() > sliceEnd) {
        await nextTurn();
        [turn, sliceEnd] = [undefined, performance.now() + TIME_SLICE];
      }
      flushAt = performance.now() + FLUSH_INTERVAL;
    }
    await this.replier.flush();
    if (answering.length > 0) await Promise.all(answering);
  }

  private async answer(message: Message<'queries'>): Promise<void> {
    const { body } = message;
    const start = performance.now();
    let answer: Answer;
    try {
      answer = body.verb === 'CALL' ? await this.call(body.name, body.params) : await this.read(body, message);
    } catch (error) {
      if (!(error instanceof Refusal)) this.context.log.error({ err: error, verb: body.verb }, 'a query failed');
      answer = { type: 'failed', reason: reasonFor(error, 'the store could not answer, try again') };
    }
    const elapsed = performance.now() - start;
    answer.took ??= elapsed;
    if (body.verb !== 'CALL') this.observeStage('read', elapsed);
    this.replier.add(message, answer);
  }

  private async call(name: string, params: unknown): Promise<Answer> {
    const procedure = this.procedures.get(name);
    if (!procedure) throw new Refusal('unsupported', `no validator offers ${quote(name)}`);
    return { type: 'value', value: await procedure(params as never) };
  }

  private async read({ verb, filters, source, timeLimit }: Read, { replyTo, sentAt }: Envelope): Promise<Answer> {
    const { store, config, peerClocks } = this.context;
    const timeout = config.QUERY_TIMEOUT * 1000;
    const waited = peerClocks.ageOf(replyTo, sentAt);
    // Its sender has given up.
    if (waited > 2 * timeout) throw new Refusal('error', 'the query waited too long in the queue');
    const options = {
      visibility: this.context.visibilityOf(source),
      now: nowInSeconds(),
      deadline: monotonicNow() + (timeLimit ?? Math.max(timeout - waited, timeout / 10)),
      maxBytes: config.MAX_RESULT_BYTES,
    };
    if (verb === 'COUNT') return { type: 'count', result: await store.count(filters, options) };
    let charged = 0;
    const charge = (milliseconds: number): void => {
      charged += milliseconds;
    };
    const { events, more, gap, unknownWords }: QueryResult<EventJson> = await (store.queryBytes?.(filters, {
      ...options,
      charge,
    }) ?? store.query(filters, options));
    for (const feature of this.features) {
      const generated = feature.generate?.(filters, source);
      if (generated) events.unshift(...(await generated));
    }
    return { type: 'events', events, more, gap, unknownWords, took: store.queryBytes && charged };
  }
}
