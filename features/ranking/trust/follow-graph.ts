// Who follows whom, among the keys that the roots lead to.
import { pubkeyOfJson } from '../../../lib/nostr/event.ts';
import { KeyNumbers, NOT_A_KEY, UNKNOWN } from './key-numbers.ts';

export const LIMITS = { keys: 2_000_000, follows: 100_000_000 };
const MAX_FOLLOWS_PER_LIST = 100_000;
const CHUNK_LENGTH = 2 ** 20;
/** In an event's JSON this can only open a tag, since a quote within a string is escaped. */
const P_TAG = '["p","';

/** Pages of the JSON of these authors' follow lists, in any order, and perhaps among those of other keys. */
export type ListReader = (authors: string[]) => AsyncIterable<string[]> | Iterable<string[]>;

/** Keys are numbered in the order in which they are found, the roots first. A follow takes four bytes. */
export class FollowGraph {
  readonly keys = new KeyNumbers();
  readonly rootCount: number;
  followCount = 0;
  /** A limit left out some of the keys or lists that were found last. */
  isCutOff = false;
  /** Lists, one after the other, each as its author, its length and the keys that it follows. */
  private readonly chunks: { numbers: Uint32Array; used: number }[] = [];
  /** By key, the author of the last list that named it, which shows a repeat within a list. */
  private readonly lastFollowers: Int32Array;
  private readonly isRead: Uint8Array;
  private readonly banned: ReadonlySet<string>;
  private readonly limits: typeof LIMITS;

  private constructor(roots: readonly string[], banned: ReadonlySet<string>, limits: typeof LIMITS) {
    this.banned = banned;
    this.limits = limits;
    for (const root of roots) if (this.keys.find(root) === UNKNOWN) this.keys.addLastRead();
    this.rootCount = this.keys.size;
    this.lastFollowers = new Int32Array(Math.max(limits.keys, this.rootCount));
    this.isRead = new Uint8Array(this.lastFollowers.length);
    for (const root of roots) if (banned.has(root)) this.isRead[this.keys.find(root)] = 1;
  }

  /** Reads outwards from the roots. A banned key neither follows nor is followed. */
  static async read(
    roots: readonly string[],
    banned: ReadonlySet<string>,
    listsOf: ListReader,
    limits = LIMITS,
  ): Promise<FollowGraph> {
    const graph = new FollowGraph(roots, banned, limits);
    for (let start = 0, end = 0; start < graph.keys.size; start = end) {
      end = graph.keys.size;
      await graph.readLists(start, end, listsOf);
    }
    return graph;
  }

  /** Calls `visit` for each list that has follows, which are `numbers` from `start` up to `end`. */
  forEachList(visit: (author: number, numbers: Uint32Array, start: number, end: number) => void): void {
    for (const { numbers, used } of this.chunks) {
      for (let place = 0; place < used; ) {
        const end = place + 2 + (numbers[place + 1] as number);
        visit(numbers[place] as number, numbers, place + 2, end);
        place = end;
      }
    }
  }

  /** By key, the fewest follows that lead to it from a root, or `most` for any more. */
  hops(most: number): Uint8Array {
    const hops = new Uint8Array(this.keys.size).fill(most).fill(0, 0, this.rootCount);
    for (let hop = 1; hop < most; hop++) {
      this.forEachList((author, follows, start, end) => {
        if (hops[author] !== hop - 1) return;
        for (const key of follows.subarray(start, end)) if (hops[key] === most) hops[key] = hop;
      });
    }
    return hops;
  }

  /** Asks for the keys from `start` up to `end`. It also takes the lists of later ones, which spares a pass. */
  private async readLists(start: number, end: number, listsOf: ListReader): Promise<void> {
    const authors: string[] = [];
    for (let key = start; key < end; key++) if (!this.isRead[key]) authors.push(this.keys.keyOf(key));
    for await (const page of listsOf(authors)) {
      for (const json of page) {
        const author = this.keys.find(pubkeyOfJson(json));
        if (author < 0 || this.isRead[author]) continue;
        if (this.followCount >= this.limits.follows) {
          this.isCutOff = true;
          return;
        }
        this.isRead[author] = 1;
        this.addList(author, json);
      }
    }
  }

  /** Of the tag value that begins at `start`, which is added if it is new. Negative if it cannot be followed. */
  private numberAt(json: string, start: number): number {
    const number = json[start + 64] === '"' ? this.keys.find(json, start) : NOT_A_KEY;
    // Of the keys that have a number, only a root can be banned.
    if (number === NOT_A_KEY || number >= this.rootCount) return number;
    if (this.banned.has(json.slice(start, start + 64))) return NOT_A_KEY;
    if (number !== UNKNOWN) return number;
    if (this.keys.size >= this.limits.keys) {
      this.isCutOff = true;
      return UNKNOWN;
    }
    return this.keys.addLastRead();
  }

  private addList(author: number, json: string): void {
    let chunk = this.chunks.at(-1);
    if (!chunk || chunk.used + 2 + Math.min(json.length / 64, MAX_FOLLOWS_PER_LIST) > CHUNK_LENGTH) {
      chunk = { numbers: new Uint32Array(CHUNK_LENGTH), used: 0 };
      this.chunks.push(chunk);
    }
    const { numbers, used } = chunk;
    let length = 0;
    for (
      let tag = json.indexOf(P_TAG);
      tag >= 0 && length < MAX_FOLLOWS_PER_LIST;
      tag = json.indexOf(P_TAG, tag + P_TAG.length)
    ) {
      const number = this.numberAt(json, tag + P_TAG.length);
      // The 1 keeps the first author apart from the array's zeros.
      if (number < 0 || number === author || this.lastFollowers[number] === author + 1) continue;
      this.lastFollowers[number] = author + 1;
      numbers[used + 2 + length++] = number;
    }
    if (length === 0) return;
    numbers.set([author, length], used);
    chunk.used += 2 + length;
    this.followCount += length;
  }
}
