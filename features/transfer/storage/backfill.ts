import { Counter } from 'prom-client';
import { monotonicNow } from '../../../lib/clock.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { pause } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { runOnOneWorker } from '../../../lib/service/duty.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import type { Rules } from '../../access/public.ts';
import { accessOf } from '../../access/public.ts';
import { OUTCOMES } from '../pump.ts';
import { checkRecord, readRecord, writeRecord } from '../state.ts';
import { type Announcement, BACKFILL_TOPIC, RELAY_LIST } from '../topics.ts';
import { BackfillLine, CHECK_INTERVAL, type Turn, WAITING_PER_SENDER } from './backfill-line.ts';
import { fetchHistory, writeRelaysOf } from './history.ts';

const WAITING = 'transfer.backfill-waiting';
const DONE = 'transfer.backfill-done';

/** Takes authors one at a time, so that BACKFILL_RATE holds for the whole relay. The line survives a restart. */
class Backfill {
  private readonly context: StoreContext;
  private readonly rules: Rules;
  private readonly fetched: Counter<'outcome'>;
  private line?: BackfillLine;

  constructor(context: StoreContext, rules: Rules) {
    this.context = context;
    this.rules = rules;
    this.fetched = new Counter({
      name: 'nostr_backfill_events_total',
      help: 'Events that backfill fetched, by outcome.',
      labelNames: ['outcome'],
      registers: [context.registry],
    });
  }

  async enlist({ pubkey, relayUrl, sender = '' }: Announcement): Promise<void> {
    const { line } = this;
    const { state } = this.context.store;
    if (!line || !this.isAllowed(pubkey) || (await readRecord(state, DONE, pubkey))) return;
    if (line.add(pubkey, relayUrl, sender)) await writeRecord(state, WAITING, pubkey, { relayUrl });
  }

  async run(signal: AbortSignal): Promise<void> {
    const { state } = this.context.store;
    const line = new BackfillLine();
    this.line = line;
    try {
      const stored = await state.list<Pick<Turn, 'relayUrl'>>(WAITING, { limit: 3 * WAITING_PER_SENDER });
      for (const { key, value } of stored) line.restore(key, checkRecord(WAITING, value).relayUrl);
      while (!signal.aborted) {
        const turn = line.next();
        if (!turn) await pause(CHECK_INTERVAL, signal);
        else if (line.served(turn, await this.serve(turn, signal))) await state.delete(WAITING, [turn.pubkey]);
      }
    } finally {
      this.line = undefined;
    }
  }

  private isAllowed(pubkey: string): boolean {
    return this.rules.onlyInsidersWrite ? this.rules.isInGoodStanding(pubkey) : !this.rules.isBanned(pubkey);
  }

  /** Resolves to whether the author needs no further try. */
  private async serve({ pubkey, relayUrl }: Turn, signal: AbortSignal): Promise<boolean> {
    const { store, config, log } = this.context;
    if (!this.isAllowed(pubkey) || (await readRecord(store.state, DONE, pubkey))) return true;
    const options = {
      visibility: SEE_ALL,
      now: nowInSeconds(),
      deadline: monotonicNow() + config.QUERY_TIMEOUT * 1000,
    };
    const [list] = (await store.query([{ authors: [pubkey], kinds: [RELAY_LIST], limit: 1 }], options)).events;
    if (!list) return false;
    const urls = writeRelaysOf(JSON.parse(list), relayUrl, ...(config.RELAY_ALIASES ?? []));
    const { tally, isRead } = await fetchHistory(this.context, pubkey, urls, signal);
    for (const outcome of OUTCOMES) this.fetched.inc({ outcome }, tally.counts[outcome]);
    if (!isRead || tally.counts.failed > 0) return false;
    await writeRecord(store.state, DONE, pubkey, { at: nowInSeconds() });
    log.info({ pubkey, events: String(tally) }, 'backfill finished');
    return true;
  }
}

export async function backfill(context: StoreContext): Promise<StorageFeature> {
  const service = new Backfill(context, (await accessOf(context)).rules);
  await context.bus.subscribe<Announcement>(BACKFILL_TOPIC, (announcement) => {
    service
      .enlist(announcement)
      .catch((err: unknown) => context.log.warn({ err }, 'backfill could not note an author'));
  });
  return runOnOneWorker(context, {
    key: 'transfer:backfill',
    label: 'backfill',
    work: (signal) => service.run(signal),
  });
}
