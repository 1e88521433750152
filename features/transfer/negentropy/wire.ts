// The binary messages of NIP-77's appendix.
import { Refusal } from '../../../lib/nostr/refusal.ts';

export const VERSION = 0x61;
export const ID_BYTES = 32;
export const FINGERPRINT_BYTES = 16;
const MAX_VARINT_BYTES = 10;

export const Mode = { Skip: 0, Fingerprint: 1, IdList: 2 } as const;

/** A point in the order of timestamp, then id. The bytes that `prefix` lacks count as zero. */
export interface Bound {
  timestamp: number;
  prefix: Buffer;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);
export const INFINITY: Bound = { timestamp: Number.POSITIVE_INFINITY, prefix: NO_BYTES };

export interface Range {
  upper: Bound;
  mode: number;
  /** A fingerprint, or ids end to end. */
  payload: Buffer;
}

export function malformed(cause: string): Refusal {
  return new Refusal('invalid', `the negentropy message ${cause}`);
}

// Arithmetic rather than shifts, which would wrap at 32 bits.
export function encodeVarint(value: number): Buffer {
  const digits = [value % 128];
  for (let rest = Math.floor(value / 128); rest > 0; rest = Math.floor(rest / 128)) digits.unshift((rest % 128) + 128);
  return Buffer.from(digits);
}

export function decodeHex(hex: unknown): Buffer {
  const bytes = typeof hex === 'string' ? Buffer.from(hex, 'hex') : NO_BYTES;
  if (bytes.length === 0 || bytes.length * 2 !== (hex as string).length) throw malformed('must be hex');
  return bytes;
}

/** The ranges after the version byte. */
export function* readRanges(message: Buffer): Generator<Range> {
  let at = 1;
  let timestamp = 0;
  const bytes = (count: number): Buffer => {
    if (at + count > message.length) throw malformed('is cut short');
    at += count;
    return message.subarray(at - count, at);
  };
  const varint = (): number => {
    for (let value = 0, length = 0; length < MAX_VARINT_BYTES; length++) {
      const digit = bytes(1)[0] as number;
      value = value * 128 + (digit % 128);
      if (digit < 128) return value;
    }
    throw malformed('has a number over 64 bits');
  };
  while (at < message.length) {
    const offset = varint();
    timestamp += offset === 0 ? Number.POSITIVE_INFINITY : offset - 1;
    const prefixLength = varint();
    if (prefixLength > ID_BYTES) throw malformed('has a bound longer than an id');
    const upper = { timestamp, prefix: bytes(prefixLength) };
    const mode = varint();
    if (mode > Mode.IdList) throw malformed(`has the unknown mode ${mode}`);
    const length = mode === Mode.Skip ? 0 : mode === Mode.Fingerprint ? FINGERPRINT_BYTES : varint() * ID_BYTES;
    yield { upper, mode, payload: bytes(length) };
  }
}

/** Joins neighbouring skips into one, and leaves out a last one, which is implied. */
export class MessageWriter {
  length = 1;
  private readonly parts: Buffer[] = [Buffer.of(VERSION)];
  private timestamp = 0;
  private skippedTo?: Bound;

  skip(upper: Bound): void {
    this.skippedTo = upper;
  }

  fingerprint(upper: Bound, fingerprint: Buffer): void {
    this.range(upper, Mode.Fingerprint, fingerprint);
  }

  ids(upper: Bound, ids: Buffer): void {
    this.range(upper, Mode.IdList, encodeVarint(ids.length / ID_BYTES), ids);
  }

  toHex(): string {
    return Buffer.concat(this.parts).toString('hex');
  }

  private range({ timestamp, prefix }: Bound, mode: number, ...payload: Buffer[]): void {
    const { skippedTo } = this;
    this.skippedTo = undefined;
    if (skippedTo) this.range(skippedTo, Mode.Skip);
    const offset = Number.isFinite(timestamp) ? timestamp - this.timestamp + 1 : 0;
    this.timestamp = timestamp;
    for (const part of [encodeVarint(offset), encodeVarint(prefix.length), prefix, encodeVarint(mode), ...payload]) {
      this.parts.push(part);
      this.length += part.length;
    }
  }
}
