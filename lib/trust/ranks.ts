// Each key's place in the web of follows that starts at TRUST_ROOTS, as a storage worker last computed it.
import { monotonicNow } from '../clock.ts';
import { pause } from '../retry.ts';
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
/** In milliseconds since the last read: when `recent` starts another in the background, and when it waits for one. */
const AGE = { stale: 1000, tooOld: 10_000 };
const POLL_INTERVAL = 250;
const COLLECTION = 'trust.ranks';
const IS_KEPT = 'isKept';

/** Each key's packed ranking. */
type Values = Pick<KeyValues, 'get'> & Iterable<[pubkey: string, value: number]>;
type Rankings = readonly (readonly [pubkey: string, ranking: Ranking])[];

const pack = ({ rank, hops, followers }: Ranking): number => rank + 128 * (Math.min(hops, MAX_HOPS) + 8 * followers);
const unpack = (value: number): Ranking => ({
  rank: value % 128,
  hops: Math.floor(value / 128) % 8,
  followers: Math.floor(value / 1024),
});

const packAll = (rankings: Rankings): [string, number][] => rankings.map(([key, ranking]) => [key, pack(ranking)]);

export const hasRoots = ({ TRUST_ROOTS = [] }: TrustSettings): boolean => TRUST_ROOTS.length > 0;

export class Ranks {
  readonly values: Values;
  private readonly minRank: number;

  constructor(values: Values, minRank: number) {
    this.values = values;
    this.minRank = minRank;
  }

  static from(rankings: Rankings, minRank: number): Ranks {
    return new Ranks(new Map(packAll(rankings)), minRank);
  }

  /** Undefined for a key that no follow leads to. */
  of(pubkey: string): Ranking | undefined {
    const value = this.values.get(pubkey);
    return value === undefined ? undefined : unpack(value);
  }

  readonly isTrusted = (pubkey: string): boolean => (this.of(pubkey)?.rank ?? 0) >= this.minRank;

  async trusted(): Promise<Set<string>> {
    const trusted = new Set<string>();
    await runInSlices(this.visitTrusted((pubkey) => trusted.add(pubkey)));
    return trusted;
  }

  /** Up to `count` trusted keys, the best ranked first. */
  async best(count: number): Promise<[pubkey: string, ranking: Ranking][]> {
    const fromTop = Array.from({ length: 101 }, (): [string, Ranking][] => []);
    await runInSlices(
      this.visitTrusted((pubkey, ranking) => {
        const equals = fromTop[100 - ranking.rank] ?? [];
        if (equals.length < count) equals.push([pubkey, ranking]);
      }),
    );
    return fromTop.flat().slice(0, count);
  }

  /** Whether these ranks were computed from just these roots. */
  startsFrom(roots: readonly string[]): boolean {
    const unmatched = new Set(roots);
    for (const [pubkey, value] of this.values) if (unpack(value).hops === 0 && !unmatched.delete(pubkey)) return false;
    return unmatched.size === 0;
  }

  private *visitTrusted(visit: (pubkey: string, ranking: Ranking) => void): Steps {
    let count = 0;
    for (const [pubkey, value] of this.values) {
      const ranking = unpack(value);
      if (ranking.rank >= this.minRank) visit(pubkey, ranking);
      if (++count % KEYS_PER_STEP === 0) yield;
    }
  }
}

export class RankTable {
  private readonly state: StateStore;
  private readonly table: KeyTable;
  private readonly settings: TrustSettings;
  private ranks?: Ranks;
  private readAt = Number.NEGATIVE_INFINITY;
  private reading?: Promise<Ranks | undefined>;

  constructor(state: StateStore, settings: TrustSettings) {
    this.state = state;
    this.table = new KeyTable(state, COLLECTION);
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

  /** Whether a worker keeps the ranks current. Otherwise they may predate an import, or a change of the roots. */
  async isKept(): Promise<boolean> {
    return (await this.state.get<boolean>(COLLECTION, IS_KEPT)) ?? false;
  }

  async setKept(value: boolean): Promise<void> {
    if ((await this.isKept()) !== value) await this.state.put(COLLECTION, [{ key: IS_KEPT, value }]);
  }

  /** `read`, but where there are roots it waits until there are ranks that `isKept`. */
  async whenRanked(signal: AbortSignal): Promise<Ranks | undefined> {
    for (; hasRoots(this.settings); await pause(POLL_INTERVAL, signal)) {
      signal.throwIfAborted();
      const ranks = (await this.isKept()) && (await this.read());
      if (ranks) return ranks;
    }
    return undefined;
  }

  /** `read` for a hot path. While it is called often it answers at once, and looks for newer ranks in the background. */
  recent(): Ranks | Promise<Ranks | undefined> {
    const { ranks } = this;
    if (!ranks) return this.read();
    const age = monotonicNow() - this.readAt;
    // On a quiet relay, the first event after a change would otherwise be judged by ranks from hours ago.
    if (age > AGE.tooOld) return this.read().catch(() => ranks);
    if (age > AGE.stale && !this.reading) this.read().catch(() => {});
    return ranks;
  }

  async write(rankings: Rankings): Promise<void> {
    await this.table.write(packAll(rankings));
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
