// Keeps the relay's stored NIP-85 assertions equal to the wanted ones.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { monotonicNow } from '../../../lib/clock.ts';
import { type NostrEvent, nowInSeconds, tagValue } from '../../../lib/nostr/event.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { pause } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { type Draft, publishAsRelay } from '../../access/public.ts';

export const Assertion = { Person: 30382, Event: 30383, Address: 30384 } as const;
/** Work rests this many times as long as it took, which leaves most of the worker's time to writes. */
const REST = 4;
/** Versions of an assertion are then a second apart, as their times have to be. */
const MIN_REST = 1000;
const MAX_REST = 10_000;

/** By name. Undefined where the subject is to have no assertion. */
export type Results = Record<string, number> | undefined;

export class Asserter {
  readonly context: StoreContext;
  readonly signal: AbortSignal;
  private readonly self: string;

  constructor(context: StoreContext, self: string, signal: AbortSignal) {
    this.context = context;
    this.self = self;
    this.signal = signal;
  }

  async *read(filter: Filter, visibility = SEE_ALL): AsyncGenerator<NostrEvent> {
    for await (const page of this.context.store.scan(filter, { visibility, now: nowInSeconds(), order: 'newest' })) {
      for (const json of page) yield JSON.parse(json) as NostrEvent;
      // SQLite's pages come without a wait, and the worker has events to store.
      await nextTurn(undefined, { signal: this.signal });
    }
  }

  /** Of the stored assertions of these kinds, the latest changed first. */
  async *subjects(...kinds: number[]): AsyncGenerator<string> {
    for await (const event of this.read({ kinds, authors: [this.self] })) yield tagValue(event, 'd') ?? '';
  }

  /** Publishes those that differ from the stored ones, and removes those that are no longer wanted. */
  async update(kind: number, wanted: ReadonlyMap<string, Results>): Promise<void> {
    if (wanted.size === 0) return;
    const stored = new Map<string | undefined, NostrEvent>();
    for await (const event of this.read({ kinds: [kind], authors: [this.self], '#d': [...wanted.keys()] })) {
      stored.set(tagValue(event, 'd'), event);
    }
    const drafts: Draft[] = [];
    const unwanted: string[] = [];
    for (const [subject, results] of wanted) {
      const last = stored.get(subject);
      if (!results) {
        if (last) unwanted.push(last.id);
        continue;
      }
      const tags = [['d', subject], ...Object.entries(results).map(([name, value]) => [name, String(value)])];
      if (JSON.stringify(tags) === JSON.stringify(last?.tags)) continue;
      drafts.push({ kind, tags, created_at: Math.max(nowInSeconds(), (last?.created_at ?? 0) + 1) });
    }
    if (unwanted.length > 0) await this.context.store.remove(unwanted);
    await publishAsRelay(this.context, drafts, this.signal);
  }

  async thenRest(work: () => Promise<void>): Promise<void> {
    const startedAt = monotonicNow();
    await work();
    await pause(Math.max(MIN_REST, Math.min(REST * (monotonicNow() - startedAt), MAX_REST)), this.signal);
  }
}
