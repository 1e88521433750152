// Which keys are trusted and how many followers each has, as a searching worker holds them in memory.
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../clock.ts';
import { runInSlices, type Steps } from '../../steps.ts';
import { KeyTable, type KeyValues } from '../key-table.ts';
import { OWN_COLLECTIONS, type StateStore } from '../store.ts';
import type { StandingTable } from './standing.ts';

/** Milliseconds for which a table is used without a look at the stored one. */
const MAX_AGE = 500;
/** Loading a large table that has changed takes longer than this, and searches use the former one meanwhile. */
const MAX_WAIT = 25;
const KEYS_PER_STEP = 2000;

export interface Followers {
  of(pubkey: string): number;
  /** The keys that have any, most followers first. */
  ranked: readonly string[];
}

function* followersIn(values: KeyValues): Steps<Followers> {
  const byCount = new Map<number, string[]>();
  let seen = 0;
  for (const [pubkey, count] of values) {
    if (!byCount.get(count)?.push(pubkey)) byCount.set(count, [pubkey]);
    if (++seen % KEYS_PER_STEP === 0) yield;
  }
  const ranked = [...byCount].sort(([a], [b]) => b - a).flatMap(([, keys]) => keys);
  return { of: (pubkey) => values.get(pubkey) ?? 0, ranked };
}

/** What `load` gave a moment ago. */
function recently<T>(load: () => Promise<T>): () => Promise<T> {
  let known: { value: T; at: number } | undefined;
  let loading: Promise<T> | undefined;
  async function reload(): Promise<T> {
    try {
      known = { value: await load(), at: monotonicNow() };
      return known.value;
    } finally {
      loading = undefined;
    }
  }
  return async () => {
    if (known && monotonicNow() - known.at < MAX_AGE) return known.value;
    loading ??= reload();
    if (!known) return loading;
    const former = known.value;
    return Promise.race([loading, sleep(MAX_WAIT, former, { ref: false })]);
  };
}

export class Reputation {
  readonly followers: () => Promise<Followers>;
  /** Empty on a relay without trust. */
  readonly trusted: () => Promise<ReadonlySet<string>>;
  private readonly table: KeyTable;
  private ranking?: { of: KeyValues; followers: Promise<Followers> };

  constructor(state: StateStore, standing: StandingTable) {
    this.table = new KeyTable(state, `${OWN_COLLECTIONS}followers`);
    this.followers = recently(() => this.readFollowers());
    this.trusted = recently(() => standing.trustedKeys());
  }

  async saveFollowers(followers: ReadonlyMap<string, number>): Promise<void> {
    await this.table.write(followers);
  }

  private async readFollowers(): Promise<Followers> {
    const values = await this.table.read();
    if (this.ranking?.of !== values) this.ranking = { of: values, followers: runInSlices(followersIn(values)) };
    return this.ranking.followers;
  }
}
