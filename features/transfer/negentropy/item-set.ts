import { hash } from 'node:crypto';
import { type Bound, encodeVarint, FINGERPRINT_BYTES, ID_BYTES, NO_BYTES } from './wire.ts';

export interface Item {
  id: string;
  created_at: number;
}

// An item is packed as a big-endian double and the id, so that the order of the bytes is the order of the items.
const TIME_BYTES = 8;
export const ITEM_BYTES = TIME_BYTES + ID_BYTES;
const WORDS = ID_BYTES / 4;
/** A running sum is kept this often, so that a fingerprint costs the same for any size of range. */
const STRIDE = 64;

/** Sorts the items into NIP-77's order, and packs them. */
export function packItems(items: readonly Item[]): Buffer {
  const packed = Buffer.alloc(items.length * ITEM_BYTES);
  const sorted = items.toSorted((a, b) => a.created_at - b.created_at || (a.id < b.id ? -1 : 1));
  for (const [index, { id, created_at }] of sorted.entries()) {
    packed.writeDoubleBE(created_at, index * ITEM_BYTES);
    packed.write(id, index * ITEM_BYTES + TIME_BYTES, ID_BYTES, 'hex');
  }
  return packed;
}

/** The union of two packed lists. */
export function mergeItems(a: Buffer, b: Buffer): Buffer {
  if (a.length === 0 || b.length === 0) return a.length === 0 ? b : a;
  const merged = Buffer.alloc(a.length + b.length);
  let [inA, inB, length] = [0, 0, 0];
  while (inA < a.length && inB < b.length) {
    const order = a.compare(b, inB, inB + ITEM_BYTES, inA, inA + ITEM_BYTES);
    length +=
      order <= 0 ? a.copy(merged, length, inA, inA + ITEM_BYTES) : b.copy(merged, length, inB, inB + ITEM_BYTES);
    if (order <= 0) inA += ITEM_BYTES;
    if (order >= 0) inB += ITEM_BYTES;
  }
  length += a.copy(merged, length, inA);
  length += b.copy(merged, length, inB);
  return merged.subarray(0, length);
}

/** One side's events in a reconciliation, at 41 bytes each. Ranges run from `start` up to, not including, `end`. */
export class ItemSet {
  readonly size: number;
  private readonly packed: Buffer;
  private readonly view: DataView;
  /** Sums of ids modulo 2^256, as little-endian 32-bit words. */
  private readonly sums: Uint32Array;

  constructor(packed: Buffer) {
    this.packed = packed;
    this.view = new DataView(packed.buffer, packed.byteOffset, packed.length);
    this.size = packed.length / ITEM_BYTES;
    const strides = Math.floor(this.size / STRIDE);
    this.sums = new Uint32Array((strides + 1) * WORDS);
    for (let stride = 1; stride <= strides; stride++) {
      this.sums.set(this.sumFrom(stride - 1, stride * STRIDE), stride * WORDS);
    }
  }

  /** The items from the second `since` to the second `until`, both included. */
  between(since: number, until: number): ItemSet {
    const start = this.indexOf({ timestamp: since, prefix: NO_BYTES });
    const end = this.indexOf({ timestamp: until + 1, prefix: NO_BYTES }, start);
    return new ItemSet(this.packed.subarray(start * ITEM_BYTES, end * ITEM_BYTES));
  }

  idAt(index: number): Buffer {
    return this.packed.subarray(index * ITEM_BYTES + TIME_BYTES, (index + 1) * ITEM_BYTES);
  }

  ids(start: number, end: number): Buffer[] {
    return Array.from({ length: end - start }, (_, offset) => this.idAt(start + offset));
  }

  /** The first item, from `start` on, that is not below the bound. */
  indexOf({ timestamp, prefix }: Bound, start = 0): number {
    let [low, high] = [start, this.size];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const order = this.timeAt(middle) - timestamp || this.idAt(middle).compare(prefix);
      if (order < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The shortest bound between this item and the one before it. */
  boundBefore(index: number): Bound {
    const timestamp = this.timeAt(index);
    if (timestamp !== this.timeAt(index - 1)) return { timestamp, prefix: NO_BYTES };
    const [before, id] = [this.idAt(index - 1), this.idAt(index)];
    return { timestamp, prefix: id.subarray(0, id.findIndex((byte, at) => byte !== before[at]) + 1) };
  }

  fingerprint(start: number, end: number): Buffer {
    const below = this.sumFrom(Math.floor(start / STRIDE), start);
    const through = this.sumFrom(Math.floor(end / STRIDE), end);
    const sum = Buffer.alloc(ID_BYTES);
    for (let word = 0, borrow = 0; word < WORDS; word++) {
      const difference = (through[word] as number) - (below[word] as number) - borrow;
      borrow = difference < 0 ? 1 : 0;
      sum.writeUInt32LE(difference >>> 0, word * 4);
    }
    return hash('sha256', Buffer.concat([sum, encodeVarint(end - start)]), 'buffer').subarray(0, FINGERPRINT_BYTES);
  }

  private timeAt(index: number): number {
    return this.view.getFloat64(index * ITEM_BYTES);
  }

  /** The sum of all ids before `end`, built on the running sum at `stride`. */
  private sumFrom(stride: number, end: number): number[] {
    const words: number[] = [];
    for (let word = 0, carry = 0; word < WORDS; word++) {
      let total = (this.sums[stride * WORDS + word] as number) + carry;
      for (let index = stride * STRIDE; index < end; index++) {
        total += this.view.getUint32(index * ITEM_BYTES + TIME_BYTES + word * 4, true);
      }
      words.push(total >>> 0);
      carry = Math.floor(total / 2 ** 32);
    }
    return words;
  }
}
