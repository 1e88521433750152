// What the model needs to know of each event, in typed arrays that load at once.
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { WORDS } from './vocabulary.ts';

/** One list of numbers for each event: `values` from `starts[index]` to `starts[index + 1]`. */
export interface Lists {
  starts: Uint32Array;
  values: Uint32Array;
}

export interface Columns {
  /** 32 bytes each. */
  ids: Uint8Array;
  /** Where each event's line starts in the file, and then the file's size. */
  offsets: Float64Array;
  createdAt: Uint32Array;
  kind: Uint16Array;
  author: Uint16Array;
  isDownvote: Uint8Array;
  /** As places among the authors. */
  p: Lists;
  /** As places among the events. */
  e: Lists;
  /** As places in WORDS. */
  t: Lists;
  /** Of notes, as places in WORDS. */
  words: Lists;
}

export const WORD_NUMBERS: ReadonlyMap<string, number> = new Map(WORDS.map((word, index) => [word, index]));

export function listAt({ starts, values }: Lists, index: number): Uint32Array {
  return values.subarray(starts[index], starts[index + 1]);
}

class ListsBuilder {
  private readonly starts = [0];
  private readonly values: number[] = [];

  add(texts: Iterable<string>, numberOf: (text: string) => number | undefined): void {
    for (const text of texts) {
      const number = numberOf(text);
      if (number !== undefined) this.values.push(number);
    }
    this.starts.push(this.values.length);
  }

  finish(): Lists {
    return { starts: Uint32Array.from(this.starts), values: Uint32Array.from(this.values) };
  }
}

/** The events that come before those of a sequel. */
export interface Earlier {
  count: number;
  placeOf(id: string): number | undefined;
}

/** `write` stores an event and returns the bytes that it took. */
export function columnsOf(
  events: Iterable<NostrEvent>,
  count: number,
  pubkeys: string[],
  write: (event: NostrEvent) => number,
  earlier?: Earlier,
): Columns {
  const authorNumbers = new Map(pubkeys.map((pubkey, index) => [pubkey, index]));
  const noteNumbers = new Map<string, number>();
  const wordNumber = (word: string): number | undefined => WORD_NUMBERS.get(word);
  const [p, e, t, words] = [new ListsBuilder(), new ListsBuilder(), new ListsBuilder(), new ListsBuilder()];
  const columns = {
    ids: Buffer.alloc(count * 32),
    offsets: new Float64Array(count + 1),
    createdAt: new Uint32Array(count),
    kind: new Uint16Array(count),
    author: new Uint16Array(count),
    isDownvote: new Uint8Array(count),
  };
  let [index, offset] = [0, 0];
  for (const event of events) {
    const valuesOf = (name: string): string[] =>
      event.tags.filter((tag) => tag[0] === name).map((tag) => tag[1] as string);
    columns.ids.write(event.id, index * 32, 'hex');
    columns.createdAt[index] = event.created_at;
    columns.kind[index] = event.kind;
    columns.author[index] = authorNumbers.get(event.pubkey) as number;
    columns.isDownvote[index] = Number(event.kind === 7 && event.content === '-');
    p.add(valuesOf('p'), (pubkey) => authorNumbers.get(pubkey));
    e.add(valuesOf('e'), (id) => noteNumbers.get(id) ?? earlier?.placeOf(id));
    t.add(valuesOf('t'), wordNumber);
    words.add(event.kind === 1 ? (event.content.toLowerCase().match(/[a-z0-9]+/g) ?? []) : [], wordNumber);
    if (event.kind === 1) noteNumbers.set(event.id, (earlier?.count ?? 0) + index);
    offset += write(event);
    columns.offsets[++index] = offset;
  }
  return { ...columns, p: p.finish(), e: e.finish(), t: t.finish(), words: words.finish() };
}

type Numbers = Uint8Array | Uint16Array | Uint32Array | Float64Array;

function joined<T extends Numbers>(Type: new (length: number) => T, first: T, second: T): T {
  const all = new Type(first.length + second.length);
  all.set(first);
  all.set(second, first.length);
  return all;
}

/** Positions that go on from the last of `first`. */
function joinedStarts<T extends Numbers>(Type: new (length: number) => T, first: T, second: T): T {
  const end = first.at(-1) as number;
  return joined(Type, first, second.subarray(1).map((start) => start + end) as T);
}

export function joinColumns(first: Columns, second: Columns): Columns {
  const lists = (name: 'p' | 'e' | 't' | 'words'): Lists => ({
    starts: joinedStarts<Uint32Array>(Uint32Array, first[name].starts, second[name].starts),
    values: joined<Uint32Array>(Uint32Array, first[name].values, second[name].values),
  });
  return {
    ids: joined<Uint8Array>(Uint8Array, first.ids, second.ids),
    offsets: joinedStarts<Float64Array>(Float64Array, first.offsets, second.offsets),
    createdAt: joined<Uint32Array>(Uint32Array, first.createdAt, second.createdAt),
    kind: joined<Uint16Array>(Uint16Array, first.kind, second.kind),
    author: joined<Uint16Array>(Uint16Array, first.author, second.author),
    isDownvote: joined<Uint8Array>(Uint8Array, first.isDownvote, second.isDownvote),
    p: lists('p'),
    e: lists('e'),
    t: lists('t'),
    words: lists('words'),
  };
}
