// What a correct relay would answer. It shares no code with the stores.
import type { Filter } from '../../lib/nostr/filter.ts';
import { keyOf } from '../load/frames.ts';
import { type Columns, type Lists, listAt, WORD_NUMBERS } from '../workload/columns.ts';
import type { Corpus } from '../workload/corpus.ts';
import { hasAny, invert, oneEach, union } from './postings.ts';

/** The relay has the corpus's first `surely` events, and none past the first `possibly`. They differ during ingest. */
export interface Holdings {
  surely: number;
  possibly: number;
}

export type Predicate = (event: number) => boolean;

const REPLACEABLE_KINDS = new Set([0, 3, 10002]);
const NEVER = 2 ** 32 - 1;

/** Events are named by their place in the corpus. */
export class Model {
  readonly corpus: Corpus;
  readonly columns: Columns;
  readonly newestFirst: Uint32Array;
  private readonly places = new Map<number, number>();
  private readonly authorNumbers: Map<string, number>;
  /** The first event that is a better version of the same address. */
  private readonly beatenBy: Uint32Array;
  /** The latest `created_at` up to and including each event. */
  private readonly latestSoFar: Uint32Array;
  private readonly byAuthor: Lists;
  private readonly byP: Lists;
  private readonly byE: Lists;
  private readonly narrow = new Map<string, Uint32Array>();

  constructor(corpus: Corpus) {
    const { columns, count, pubkeys } = corpus;
    this.corpus = corpus;
    this.columns = columns;
    const ids = Buffer.from(columns.ids.buffer, columns.ids.byteOffset, columns.ids.length);
    const keyAt = (event: number): number => ids.readUIntBE(event * 32, 6);
    for (let event = 0; event < count; event++) this.places.set(keyAt(event), event);
    this.authorNumbers = new Map(pubkeys.map((pubkey, index) => [pubkey, index]));
    const order = Array.from({ length: count }, (_, index) => count - 1 - index);
    this.newestFirst = Uint32Array.from(order.sort((a, b) => this.timeOf(b) - this.timeOf(a) || keyAt(a) - keyAt(b)));
    this.beatenBy = this.findReplacements();
    let latest = 0;
    this.latestSoFar = columns.createdAt.map((time) => {
      latest = Math.max(latest, time);
      return latest;
    });
    this.byAuthor = invert(oneEach(columns.author), this.newestFirst, pubkeys.length);
    this.byP = invert(columns.p, this.newestFirst, pubkeys.length);
    this.byE = invert(columns.e, this.newestFirst, count);
  }

  timeOf(event: number): number {
    return this.columns.createdAt[event] as number;
  }

  latestOf(stored: number): number {
    return this.latestSoFar[stored - 1] as number;
  }

  placeOf(key: number): number | undefined {
    return this.places.get(key);
  }

  mustHave(event: number, { surely, possibly }: Holdings): boolean {
    return event < surely && (this.beatenBy[event] as number) >= possibly;
  }

  mayHave(event: number, { surely, possibly }: Holdings): boolean {
    return event < possibly && (this.beatenBy[event] as number) >= surely;
  }

  /** Covers the fields that the benchmark asks about, other than `search`. */
  predicateOf(filter: Filter): Predicate {
    const { columns } = this;
    const { since = 0, until = NEVER, kinds } = filter;
    const ids = filter.ids && new Set(filter.ids.map((id) => this.placeOf(keyOf(id))));
    const authors = numbersOf(filter.authors, this.authorNumbers);
    const p = numbersOf(filter['#p'], this.authorNumbers);
    const e = filter['#e'] && new Set(this.placesOf(filter['#e']));
    const t = numbersOf(filter['#t'], WORD_NUMBERS);
    return (event) =>
      this.timeOf(event) >= since &&
      this.timeOf(event) <= until &&
      (!kinds || kinds.includes(columns.kind[event] as number)) &&
      (!ids || ids.has(event)) &&
      (!authors || authors.has(columns.author[event] as number)) &&
      (!p || hasAny(columns.p, event, p)) &&
      (!e || hasAny(columns.e, event, e)) &&
      (!t || hasAny(columns.t, event, t));
  }

  /** A superset of the matches that are later than `after`. */
  candidates(filter: Filter, { possibly }: Holdings, after = -1): Uint32Array {
    if (filter.ids) return Uint32Array.from(this.placesOf(filter.ids));
    const few = this.fewCandidates(filter);
    if (few) return Uint32Array.from(new Set(few)).filter((event) => this.timeOf(event) > after);
    const events = this.narrowMatches(filter) ?? this.newestFirst;
    return events.subarray(
      this.firstUpTo(events, Math.min(filter.until ?? NEVER, this.latestOf(possibly))),
      this.firstUpTo(events, Math.max(after, (filter.since ?? 0) - 1)),
    );
  }

  /** Whether the filter names one author or one `p`. Then all of its `candidates` match. */
  isNarrow(filter: Filter): boolean {
    return !filter.ids && !filter['#e'] && (filter.authors?.length === 1 || filter['#p']?.length === 1);
  }

  private placesOf(ids: string[]): number[] {
    return ids.flatMap((id) => this.placeOf(keyOf(id)) ?? []);
  }

  /** For filters that seldom reach their limit, and so would have every event tried against them. */
  private fewCandidates(filter: Filter): number[] | undefined {
    const { kinds, authors } = filter;
    if (filter['#e']) return union(this.byE, this.placesOf(filter['#e']));
    if (!authors || this.isNarrow(filter) || !kinds?.every((kind) => REPLACEABLE_KINDS.has(kind))) return undefined;
    return authors.flatMap((author) => [...(this.narrowMatches({ kinds, authors: [author] }) ?? [])]);
  }

  /** A narrow filter's matches at any time. They are kept, since a run asks about the same keys again and again. */
  private narrowMatches(filter: Filter): Uint32Array | undefined {
    if (!this.isNarrow(filter)) return undefined;
    const fields = { kinds: filter.kinds, authors: filter.authors, '#p': filter['#p'], '#t': filter['#t'] };
    const key = JSON.stringify(fields);
    let matches = this.narrow.get(key);
    if (!matches) {
      const field = filter.authors?.length === 1 ? 'authors' : '#p';
      const author = this.authorNumbers.get(filter[field]?.[0] as string) as number;
      const meetsRest = this.predicateOf({ ...fields, [field]: undefined } as Filter);
      matches = listAt(field === 'authors' ? this.byAuthor : this.byP, author).filter(meetsRest);
      this.narrow.set(key, matches);
    }
    return matches;
  }

  private firstUpTo(newestFirst: Uint32Array, time: number): number {
    let [low, high] = [0, newestFirst.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.timeOf(newestFirst[middle] as number) > time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  private findReplacements(): Uint32Array {
    const beatenBy = new Uint32Array(this.newestFirst.length).fill(NEVER);
    const firstBetter = new Map<number, number>();
    for (const event of this.newestFirst) {
      const kind = this.columns.kind[event] as number;
      if (!REPLACEABLE_KINDS.has(kind)) continue;
      const address = kind * 65536 + (this.columns.author[event] as number);
      const better = firstBetter.get(address) ?? NEVER;
      beatenBy[event] = better;
      firstBetter.set(address, Math.min(better, event));
    }
    return beatenBy;
  }
}

function numbersOf(texts: string[] | undefined, numbers: ReadonlyMap<string, number>): Set<number> | undefined {
  return texts && new Set(texts.map((text) => numbers.get(text) ?? -1));
}
