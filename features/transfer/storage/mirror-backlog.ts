// The events that a mirror still has to move. Without NIP-77 a catch-up finds only recent ones, so the ids are kept in
// the store, where they outlast an outage, a restart and a change of worker.
import { randomBytes } from 'node:crypto';
import { wallClockNow } from '../../../lib/clock.ts';
import { coalesce } from '../../../lib/coalesce.ts';
import { backOff } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { checkRecord, recordOf } from '../state.ts';

export type Way = 'down' | 'up';

export interface Batch {
  key: string;
  way: Way;
  ids: string[];
  /** How often these have failed. */
  failures: number;
}

const IDS_PER_BATCH = 500;
const BATCHES_PER_READ = 20;
const SAVE_DELAY = 250;
/** While the store takes no writes. */
const MAX_UNSAVED = 200_000;
const LONGEST_BACK_OFF = 3_600_000;

/** Keys sort by the time from which their batch is due. */
const keyAt = (time: number): string =>
  `${String(Math.floor(time)).padStart(15, '0')}-${randomBytes(6).toString('hex')}`;

/** Any storage worker may add to it, and the one that runs the mirror works it off. */
export class MirrorBacklog {
  /** Resolves when all that was added before the call is in the store. */
  readonly save = coalesce(() => this.saveUnsaved());
  private readonly context: StoreContext;
  private readonly collection: string;
  private readonly onOverflow: () => Promise<void>;
  private readonly unsaved = { down: new Set<string>(), up: new Set<string>() };
  private hasOverflowed = false;
  private timer?: NodeJS.Timeout;

  /** `onOverflow` must see to it that ids which were dropped are found in another way. */
  constructor(context: StoreContext, mirrorKey: string, onOverflow: () => Promise<void>) {
    this.context = context;
    this.collection = `transfer.mirror-backlog.${mirrorKey}`;
    this.onOverflow = onOverflow;
  }

  add(way: Way, id: string): void {
    if (this.unsaved[way].size >= MAX_UNSAVED) this.hasOverflowed = true;
    // A copy, because a slice would keep the whole event in memory.
    else this.unsaved[way].add(Buffer.from(id, 'hex').toString('hex'));
    this.saveSoon();
  }

  async due(): Promise<Batch[]> {
    const entries = await this.context.store.state.list<Omit<Batch, 'key'>>(this.collection, {
      limit: BATCHES_PER_READ,
    });
    const now = wallClockNow();
    return (
      entries
        .map(({ key, value }) => ({ ...checkRecord(this.collection, value), key }))
        // A first try never waits, whatever the clock of the worker that noted it says.
        .filter(({ key, failures }) => failures === 0 || Number.parseInt(key, 10) <= now)
    );
  }

  /** Ends a batch. Those of its ids that have `failed` are due again later, for as long as they go on failing. */
  async settle({ key, way, failures }: Batch, failed: string[]): Promise<void> {
    const { state } = this.context.store;
    if (failed.length > 0) {
      const value = recordOf({ way, ids: failed, failures: failures + 1 });
      await state.put(this.collection, [
        { key: keyAt(wallClockNow() + backOff(failures + 3, LONGEST_BACK_OFF)), value },
      ]);
    }
    await state.delete(this.collection, [key]);
  }

  async close(): Promise<void> {
    await this.save().finally(() => clearTimeout(this.timer));
  }

  private saveSoon(): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.save().catch((err: unknown) => {
        this.context.log.warn({ err }, 'cannot note the events that a mirror has yet to move, will try again');
        this.saveSoon();
      });
    }, SAVE_DELAY).unref();
  }

  private async saveUnsaved(): Promise<void> {
    if (this.hasOverflowed) await this.onOverflow();
    this.hasOverflowed = false;
    for (const way of ['down', 'up'] as const) {
      const ids = [...this.unsaved[way]];
      if (ids.length === 0) continue;
      const entries = Array.from({ length: Math.ceil(ids.length / IDS_PER_BATCH) }, (_, index) => ({
        key: keyAt(wallClockNow()),
        value: recordOf({ way, ids: ids.slice(index * IDS_PER_BATCH, (index + 1) * IDS_PER_BATCH), failures: 0 }),
      }));
      await this.context.store.state.put(this.collection, entries);
      for (const id of ids) this.unsaved[way].delete(id);
    }
  }
}
