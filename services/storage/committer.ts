import { setTimeout as sleep } from 'node:timers/promises';
import type { LogEntry, Message, VerifiedMessage } from '../../lib/bus/messages.ts';
import { failMessages, Replier } from '../../lib/bus/replier.ts';
import { monotonicNow, wallClockNow } from '../../lib/clock.ts';
import { type CountEvent, eventCounter, type ObserveStage, outcomeOf, stageTimer } from '../../lib/metrics.ts';
import { idOfJson, kindOfJson, type NostrEvent } from '../../lib/nostr/event.ts';
import { isEphemeral } from '../../lib/nostr/kinds.ts';
import { isBroadcast, maxLiveAge } from '../../lib/nostr/lifecycle.ts';
import { reasonFor } from '../../lib/nostr/refusal.ts';
import { retrying } from '../../lib/retry.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import type { StorageFeature } from '../../lib/service/storage-feature.ts';
import type { EventRecord, WriteOutcome } from '../../lib/store/store.ts';
import { isLarge, LargeEvents } from './large-events.ts';

type Verified = Message<'verified'>;
type VerifiedRecord = EventRecord & VerifiedMessage;

interface Batch {
  messages: Verified[];
  redelivered: boolean;
  makeRoom(): void;
}

const ANSWERS: Record<Extract<WriteOutcome, string>, { accepted: boolean; reason: string }> = {
  stored: { accepted: true, reason: '' },
  duplicate: { accepted: true, reason: 'duplicate: the relay already has this event' },
  superseded: { accepted: false, reason: 'invalid: superseded by a newer version of this event' },
  deleted: { accepted: false, reason: 'blocked: this event was deleted' },
};
const STORE_DOWN = 'the store cannot take events now, try again';
const TOO_MANY_LARGE = 'rate-limited: large events arrive faster than the relay can store them, try again';
/** A second write overlaps a networked store's round trips. */
const MAX_WRITES = 2;
/** A write that waits for a refresh is idle for most of its time. */
const MAX_WAITING_WRITES = 12;
/** A batch holds whatever was waiting, so one this large shows that the store is not keeping up. */
const SATURATED_BATCH = 128;
const SATURATION_MEMORY = 500;
const RETRY_DELAY = 500;
/** Outlasts the cuts that gateways ride out without closing their subscriptions. */
const MAX_LOG_ATTEMPTS = 16;
/** A batch that fails this often while the store takes other writes is itself the fault. */
const MAX_FAILURES_ON_A_WORKING_STORE = 3;

/** Commits a batch, logs what it added, and only then sends its OKs. */
export class Committer {
  readonly maxWrites: number;
  private readonly context: StoreContext;
  private readonly features: readonly StorageFeature[];
  private readonly countEvent: CountEvent;
  private readonly observeStage: ObserveStage;
  private readonly writes = new Set<Promise<unknown>>();
  private readonly largeEvents: LargeEvents;
  private batchesInRetry = 0;
  private saturatedUntil = 0;

  constructor(context: StoreContext, features: readonly StorageFeature[]) {
    this.context = context;
    this.features = features;
    this.maxWrites =
      context.config.mode === 'cluster' && context.config.WAIT_FOR_REFRESH ? MAX_WAITING_WRITES : MAX_WRITES;
    this.largeEvents = new LargeEvents(context.config.WRITE_TIMEOUT * 1000);
    this.countEvent = eventCounter(context.registry);
    this.observeStage = stageTimer(context.registry);
  }

  get isFailing(): boolean {
    return this.batchesInRetry > 0;
  }

  get isSaturated(): boolean {
    return performance.now() < this.saturatedUntil;
  }

  async handle(messages: Verified[], redelivered: boolean, makeRoom: () => void): Promise<void> {
    const ephemeral: Verified[] = [];
    const lasting: Verified[] = [];
    const large: Verified[] = [];
    for (const message of messages) {
      if (isEphemeral(kindOfJson(message.body.json))) ephemeral.push(message);
      else (isLarge(message) && !this.isFailing ? large : lasting).push(message);
    }
    const ordinary = Promise.all([
      ephemeral.length > 0 && this.broadcast(ephemeral),
      lasting.length > 0 && this.commit({ messages: lasting, redelivered, makeRoom }),
    ]);
    if (large.length > 0) {
      await Promise.allSettled([ordinary]);
      makeRoom();
      await this.largeEvents.commit(large, async (some, isOverdue) => {
        if (isOverdue && !redelivered) await failMessages(this.context.bus, some, TOO_MANY_LARGE);
        else await this.commit({ messages: some, redelivered, makeRoom });
      });
    }
    await ordinary;
  }

  private async broadcast(messages: Verified[]): Promise<void> {
    const replier = new Replier(this.context.bus);
    const events = messages.map(({ body }) => body.json);
    const senders: LogEntry['senders'] = {};
    for (const { body } of messages) if (body.sender) senders[idOfJson(body.json)] = body.sender;
    const { bus } = this.context;
    await bus.append({ events, uncertain: [], senders, from: bus.address, startedAt: monotonicNow() });
    for (const message of messages) {
      this.countEvent('ephemeral', kindOfJson(message.body.json));
      replier.add(message, { type: 'ok', id: idOfJson(message.body.json), ...ANSWERS.stored });
    }
    await replier.flush();
  }

  private async commit(batch: Batch): Promise<void> {
    const { messages, redelivered } = batch;
    const { bus, log, store } = this.context;
    while (this.writes.size >= this.maxWrites) await Promise.race(this.writes).catch(() => {});
    // A batch that the store has never seen can be refused with nothing left in doubt.
    if (this.isFailing && !redelivered) {
      await failMessages(bus, messages, `error: ${STORE_DOWN}`);
      return;
    }

    const startedAt = monotonicNow();
    const records = messages.map(({ body }) => ({ event: JSON.parse(body.json) as NostrEvent, ...body }));
    if (this.isFailing) return this.recover(batch, records, startedAt, `error: ${STORE_DOWN}`);
    let outcomes: WriteOutcome[];
    let interrupted = redelivered;
    const write = store.write(records, () => {
      interrupted = true;
    });
    this.writes.add(write);
    try {
      outcomes = await write;
    } catch (error) {
      log.error({ err: error, events: records.length }, 'a batch could not be stored');
      // Not awaited here, since the write must leave `writes` now.
      return this.recover(batch, records, startedAt, reasonFor(error, STORE_DOWN));
    } finally {
      this.writes.delete(write);
    }
    if (records.length >= SATURATED_BATCH) this.saturatedUntil = performance.now() + SATURATION_MEMORY;
    this.observeStage('commit', monotonicNow() - startedAt);
    await this.announce(records, outcomes, startedAt, interrupted);

    const replier = new Replier(bus);
    for (const [index, outcome] of outcomes.entries()) {
      const { event } = records[index] as EventRecord;
      const { accepted, reason } = typeof outcome === 'string' ? ANSWERS[outcome] : outcome;
      this.countEvent(typeof outcome === 'string' ? outcome : accepted ? 'stored' : outcomeOf(reason), event.kind);
      replier.add(messages[index] as Verified, { type: 'ok', id: event.id, accepted, reason });
    }
    await replier.flush();
  }

  /** Senders hear of the failure at once. Part of the batch may be stored, so it is written until that is known. */
  private async recover(
    { messages, makeRoom }: Batch,
    records: VerifiedRecord[],
    startedAt: number,
    reason: string,
  ): Promise<void> {
    const { bus, log, store } = this.context;
    this.batchesInRetry++;
    // However many batches wait here, new events need a place in the consumer to be refused promptly.
    makeRoom();
    try {
      let areSendersTold = await failMessages(bus, messages, reason);
      let outcomes: WriteOutcome[] | undefined;
      for (let failures = 0; !outcomes && failures < MAX_FAILURES_ON_A_WORKING_STORE; ) {
        await sleep(RETRY_DELAY);
        areSendersTold ||= await failMessages(bus, messages, reason);
        const storeWorks = await store.state.put('probe', [{ key: 'write', value: wallClockNow() }]).then(
          () => true,
          () => false,
        );
        if (!storeWorks) continue;
        outcomes = await store.write(records).catch(() => undefined);
        failures++;
      }
      if (!areSendersTold) await failMessages(bus, messages, reason);
      if (outcomes) log.info('the store takes writes again');
      else log.error({ events: records.length }, 'gave up on a batch that the store keeps refusing');
      await this.announce(records, outcomes, startedAt, true);
    } finally {
      this.batchesInRetry--;
    }
  }

  /** After an interrupted attempt, a duplicate may be that attempt's own unlogged work, as may an unknown outcome. */
  private async announce(
    records: VerifiedRecord[],
    outcomes: WriteOutcome[] | undefined,
    startedAt: number,
    interrupted: boolean,
  ): Promise<void> {
    const { bus, config, log } = this.context;
    const entry: LogEntry = { events: [], uncertain: [], from: bus.address, startedAt };
    const startedInSeconds = Math.floor((wallClockNow() - (monotonicNow() - startedAt)) / 1000);
    const added: EventRecord[] = [];
    for (const [index, record] of records.entries()) {
      const outcome = outcomes?.[index] ?? 'duplicate';
      // A back end that answers for itself also brings its own live events.
      if (typeof outcome === 'object' && outcome.accepted) added.push(record);
      const isNew = outcome === 'stored';
      if (!isNew && !(interrupted && outcome === 'duplicate')) continue;
      added.push(record);
      const maxAge = maxLiveAge(config.BROADCAST_MAX_AGE, record.fromClient);
      if (isBroadcast(record.event.kind, record.event.created_at, startedInSeconds, maxAge)) {
        (isNew ? entry.events : entry.uncertain).push(record.json);
      }
    }
    if (entry.events.length + entry.uncertain.length > 0) await this.append(entry);
    if (added.length === 0) return;
    for (const feature of this.features) {
      try {
        await feature.committed?.(added);
      } catch (error) {
        log.error({ err: error }, 'a storage feature failed');
      }
    }
  }

  /** Redelivery cannot be left to log a stored batch: a wipe may have taken it from the queue. */
  private append(first: LogEntry): Promise<void> {
    let entry = first;
    return retrying(
      () => this.context.bus.append({ ...entry, took: monotonicNow() - entry.startedAt }),
      () => true,
      MAX_LOG_ATTEMPTS,
      () => {
        // The failed call may have taken effect.
        entry = { ...first, events: [], uncertain: [...first.events, ...first.uncertain] };
        return sleep(RETRY_DELAY);
      },
    );
  }
}
