// Each key's place in the web of follows that starts at TRUST_ROOTS, as a storage worker last computed it.
import { monotonicNow } from '../clock.ts';
import { runInSlices, type Steps } from '../steps.ts';
import { KeyTable, type KeyValues } from '../store/key-table.ts';
import type { StateStore } from '../store/store.ts';

export interface TrustSettings {
  TRUST_ROOTS?: readonly string[];
  TRUST_MIN_RANK: number;
}

export interface Ranking {
  /** From 0 to 100. */
  rank: number;
  /** The fewest follows that lead from a root to the key, or MAX_HOPS for any more. */
  hops: number;
  /** Trusted followers. */
  followers: number;
}

export const MAX_HOPS = 7;
const KEYS_PER_STEP = 2000;
/** Milliseconds for which a reader goes on with the ranks that it has. */
const MAX_AGE = 1000;

const pack = ({ rank, hops, followers }: Ranking): number => rank + 128 * (Math.min(hops, MAX_HOPS) + 8 * followers);
const unpack = (value: number): Ranking => ({
  rank: value % 128,
  hops: Math.floor(value / 128) % 8,
  followers: Math.floor(value / 1024),
});

export const hasRoots = ({ TRUST_ROOTS = [] }: TrustSettings): boolean => TRUST_ROOTS.length > 0;

export class Ranks {
  readonly values: KeyValues;
  private readonly minRank: number;

  constructor(values: KeyValues, minRank: number) {
    this.values = values;
    this.minRank = minRank;
  }

  /** Undefined for a key that no follow leads to. */
  of(pubkey: string): Ranking | undefined {
    const value = this.values.get(pubkey);
    return value === undefined ? undefined : unpack(value);
  }

  readonly isTrusted = (pubkey: string): boolean => (this.of(pubkey)?.rank ?? 0) >= this.minRank;

  trusted(): Promise<Set<string>> {
    return runInSlices(this.gatherTrusted());
  }

  private *gatherTrusted(): Steps<Set<string>> {
    const trusted = new Set<string>();
    let count = 0;
    for (const [pubkey, value] of this.values) {
      if (unpack(value).rank >= this.minRank) trusted.add(pubkey);
      if (++count % KEYS_PER_STEP === 0) yield;
    }
    return trusted;
  }
}

export class RankTable {
  private readonly table: KeyTable;
  private readonly settings: TrustSettings;
  private ranks?: Ranks;
  private readAt = Number.NEGATIVE_INFINITY;
  private reading?: Promise<Ranks | undefined>;

  constructor(state: StateStore, settings: TrustSettings) {
    this.table = new KeyTable(state, 'trust.ranks');
    this.settings = settings;
  }

  /** Undefined without roots, and until the first computation ends. It is the same object until the ranks change. */
  async read(): Promise<Ranks | undefined> {
    if (!hasRoots(this.settings)) return undefined;
    this.reading ??= this.load().finally(() => {
      this.readAt = monotonicNow();
      this.reading = undefined;
    });
    return this.reading;
  }

  /** `read` for a hot path. Once there are ranks it answers at once, and looks for newer ones in the background. */
  recent(): Ranks | Promise<Ranks | undefined> {
    if (!this.ranks) return this.read();
    if (monotonicNow() - this.readAt > MAX_AGE && !this.reading) this.read().catch(() => {});
    return this.ranks;
  }

  async write(rankings: readonly (readonly [pubkey: string, ranking: Ranking])[]): Promise<void> {
    await this.table.write(rankings.map(([pubkey, ranking]) => [pubkey, pack(ranking)]));
  }

  private async load(): Promise<Ranks | undefined> {
    const values = await this.table.read();
    if (values !== this.ranks?.values) {
      this.ranks = values.size > 0 ? new Ranks(values, this.settings.TRUST_MIN_RANK) : undefined;
    }
    return this.ranks;
  }
}

const tables = new WeakMap<object, RankTable>();

/** One for each store, so that a worker's features share one copy of the ranks. */
export function rankTableOf(store: { state: StateStore }, settings: TrustSettings): RankTable {
  const table = tables.get(store) ?? new RankTable(store.state, settings);
  tables.set(store, table);
  return table;
}
