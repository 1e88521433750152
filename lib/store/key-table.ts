// A number for each of very many public keys, kept in a `StateStore` in a few large records.
import { hash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { runInSlices, type Steps } from '../steps.ts';
import type { StateStore } from './store.ts';

const MAX_BUCKETS = 64;
const KEYS_PER_BUCKET = 2000;
const HEAD = 'head';
const KEYS_PER_STEP = 1000;
const MAX_READ_ATTEMPTS = 5;

type Entry = [pubkey: string, value: number];
type Bucket = ReadonlyMap<string, number>;

/** By the last byte, since vanity keys start alike. */
const bucketOf = (pubkey: string, buckets: number): number => Number.parseInt(pubkey.slice(-2), 16) % buckets;

/** The table at one moment. */
export class KeyValues {
  readonly size: number;
  private readonly buckets: readonly Bucket[];

  constructor(buckets: readonly Bucket[] = []) {
    this.buckets = buckets;
    this.size = buckets.reduce((sum, bucket) => sum + bucket.size, 0);
  }

  get(pubkey: string): number | undefined {
    return this.buckets[bucketOf(pubkey, this.buckets.length)]?.get(pubkey);
  }

  *[Symbol.iterator](): Generator<Entry> {
    for (const bucket of this.buckets) yield* bucket;
  }
}

/** The records, by a digest of their content, in the order of their buckets. Their number is a power of two, or 0. */
function* recordsOf(entries: Iterable<Entry>): Steps<Map<string, Entry[]>> {
  const smallest = Array.from({ length: MAX_BUCKETS }, (): Entry[] => []);
  let size = 0;
  for (const entry of entries) {
    smallest[bucketOf(entry[0], MAX_BUCKETS)]?.push(entry);
    if (++size % KEYS_PER_STEP === 0) yield;
  }
  // Each record costs a round trip, so a small table has few.
  let count = Math.min(size, 1);
  while (count < MAX_BUCKETS && size > count * KEYS_PER_BUCKET) count *= 2;
  const records = new Map<string, Entry[]>();
  for (let place = 0; place < count; place++) {
    const bucket = smallest.filter((_, index) => index % count === place).flat();
    bucket.sort(([a], [b]) => (a < b ? -1 : 1));
    records.set(hash('sha256', JSON.stringify([place, bucket])).slice(0, 32), bucket);
    yield;
  }
  return records;
}

interface Head {
  /** The records that make up the table. */
  current: string[];
  /** Records that a write has put out of use, or was about to add. The next write deletes them. */
  unused: string[];
}

/**
 * A write changes the whole table at once, by naming other records in its head. Reads and writes transfer only the
 * records that differ. One process at a time may write.
 */
export class KeyTable {
  private readonly state: StateStore;
  private readonly collection: string;
  private loaded = { buckets: new Map<string, Bucket>(), values: new KeyValues() };

  constructor(state: StateStore, collection: string) {
    this.state = state;
    this.collection = collection;
  }

  /** Gives the same object for as long as the table is unchanged. */
  async read(): Promise<KeyValues> {
    for (let attempt = 0; attempt < MAX_READ_ATTEMPTS; attempt++) {
      const values = await this.load((await this.head()).current);
      if (values) return values;
    }
    throw new Error(`a record of ${this.collection} is missing`);
  }

  /** Keys are in hex, and distinct. Resolves true if the table changed. */
  async write(entries: Iterable<Entry>): Promise<boolean> {
    const { state, collection } = this;
    const records = await runInSlices(recordsOf(entries));
    const { current, unused } = await this.head();
    const wanted = [...records.keys()];
    if (wanted.join() === current.join()) return false;
    const added = wanted.filter((digest) => !current.includes(digest));
    await state.delete(collection, unused);
    await this.saveHead({ current, unused: added });
    for (const key of added) await state.put(collection, [{ key, value: records.get(key) }]);
    await this.saveHead({ current: wanted, unused: current.filter((digest) => !records.has(digest)) });
    return true;
  }

  private async head(): Promise<Head> {
    return (await this.state.get<Head>(this.collection, HEAD)) ?? { current: [], unused: [] };
  }

  private saveHead(value: Head): Promise<void> {
    return this.state.put(this.collection, [{ key: HEAD, value }]);
  }

  /** Undefined if later writes have deleted one of the records. */
  private async load(digests: string[]): Promise<KeyValues | undefined> {
    const known = this.loaded;
    if (digests.join() === [...known.buckets.keys()].join()) return known.values;
    const buckets = new Map<string, Bucket>();
    for (const digest of digests) {
      const bucket = known.buckets.get(digest) ?? (await this.loadBucket(digest));
      if (!bucket) return undefined;
      buckets.set(digest, bucket);
    }
    this.loaded = { buckets, values: new KeyValues([...buckets.values()]) };
    return this.loaded.values;
  }

  private async loadBucket(digest: string): Promise<Bucket | undefined> {
    // SQLite answers without a wait, and the thread has other work.
    await nextTurn();
    const entries = await this.state.get<Entry[]>(this.collection, digest);
    return entries && new Map(entries);
  }
}
