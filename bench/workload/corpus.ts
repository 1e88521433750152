// Signed events, cached on disk, since signing a million takes minutes.
import { homedir } from 'node:os';
import { join } from 'node:path';
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { type Columns, joinColumns } from './columns.ts';
import { readBytes, readSummary, type Summary, writeEvents } from './event-file.ts';

/** Part of each file's name. Raise it when the generator or the columns change. */
export const FORMAT = 1;
/** Older events would leave `sort:rising` too little to rank. */
const MAX_AGE = 12 * 3600;

export const DEFAULT_CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'rookery-bench');

export interface CorpusOptions {
  count: number;
  seed?: number;
  cache?: string;
  /** The time of the last event. Unless it is given, any cached corpus of the last 12 hours will do. */
  end?: number;
  onGenerate?: () => void;
}

export class Corpus {
  readonly count: number;
  readonly seed: number;
  readonly end: number;
  /** The path of its last file, without the extension. */
  readonly base: string;
  readonly pubkeys: string[];
  readonly columns: Columns;
  private readonly earlier: Corpus | undefined;

  /** The events in the file at `base`, after those of `earlier`. */
  constructor(base: string, seed: number, summary: Summary, earlier?: Corpus) {
    this.base = base;
    this.seed = seed;
    this.end = summary.end;
    this.pubkeys = summary.pubkeys;
    this.columns = earlier ? joinColumns(earlier.columns, summary.columns) : summary.columns;
    this.count = this.columns.kind.length;
    this.earlier = earlier;
  }

  static open({ count, seed = 1, cache = DEFAULT_CACHE, end, onGenerate }: CorpusOptions): Corpus {
    const base = join(cache, `v${FORMAT}-seed${seed}-${count}`);
    let summary = readSummary(base);
    if (!summary || (end === undefined ? nowInSeconds() - summary.end > MAX_AGE : summary.end !== end)) {
      onGenerate?.();
      summary = writeEvents(base, { count, seed, end: end ?? nowInSeconds() });
    }
    return new Corpus(base, seed, summary);
  }

  /** The lines of events `from` up to `to`, line breaks included. */
  read(from: number, to: number): Buffer {
    const { earlier } = this;
    const first = earlier?.count ?? 0;
    if (earlier && to <= first) return earlier.read(from, to);
    if (from < first) return Buffer.concat([this.read(from, first), this.read(first, to)]);
    const offset = (index: number): number =>
      (this.columns.offsets[index] as number) - (this.columns.offsets[first] as number);
    return readBytes(this.base, offset(from), offset(to));
  }

  /** Each event's JSON. */
  lines(from: number, to: number): Buffer[] {
    const bytes = this.read(from, to);
    const offset = (index: number): number => (this.columns.offsets[index] as number) - first;
    const first = this.columns.offsets[from] as number;
    return Array.from({ length: to - from }, (_, at) => bytes.subarray(offset(from + at), offset(from + at + 1) - 1));
  }

  event(index: number): NostrEvent {
    return JSON.parse(this.read(index, index + 1).toString()) as NostrEvent;
  }

  id(index: number): string {
    const { buffer, byteOffset } = this.columns.ids;
    return Buffer.from(buffer, byteOffset + index * 32, 32).toString('hex');
  }
}
