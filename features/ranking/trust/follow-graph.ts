// Who follows whom, among the keys that the roots lead to.
import { isHex, pubkeyOfJson, tagsOfJson } from '../../../lib/nostr/event.ts';

export const LIMITS = { keys: 2_000_000, follows: 100_000_000 };
const MAX_FOLLOWS_PER_LIST = 100_000;
const CHUNK_LENGTH = 2 ** 20;

/** Pages of the JSON of these authors' follow lists, in any order, and perhaps among those of other keys. */
export type ListReader = (authors: string[]) => AsyncIterable<string[]> | Iterable<string[]>;

/** Keys are numbered in the order in which they are found, the roots first. A follow takes four bytes. */
export class FollowGraph {
  readonly keys: string[] = [];
  /** By key, the fewest follows that lead to it from a root. */
  readonly hops: number[] = [];
  readonly rootCount: number;
  followCount = 0;
  /** A limit left out some of the keys or lists that are furthest from the roots. */
  isCutOff = false;
  private readonly numbers = new Map<string, number>();
  /** Lists, one after the other, each as its author, its length and the keys that it follows. */
  private readonly chunks: { numbers: Uint32Array; used: number }[] = [];
  private readonly banned: ReadonlySet<string>;
  private readonly limits: typeof LIMITS;

  private constructor(roots: readonly string[], banned: ReadonlySet<string>, limits: typeof LIMITS) {
    this.banned = banned;
    this.limits = limits;
    for (const root of new Set(roots)) this.add(root, 0);
    this.rootCount = this.keys.length;
  }

  /** Reads outwards from the roots. A banned key neither follows nor is followed. */
  static async read(
    roots: readonly string[],
    banned: ReadonlySet<string>,
    listsOf: ListReader,
    limits = LIMITS,
  ): Promise<FollowGraph> {
    const graph = new FollowGraph(roots, banned, limits);
    const { keys } = graph;
    for (let start = 0, end = 0; start < keys.length; start = end) {
      // Each read takes all the keys at one distance from the roots.
      end = keys.length;
      const unread = new Set(keys.slice(start, end).filter((key) => !banned.has(key)));
      for await (const page of listsOf([...unread])) {
        if (graph.followCount >= limits.follows) {
          graph.isCutOff = true;
          break;
        }
        for (const json of page) if (unread.delete(pubkeyOfJson(json))) graph.addList(json);
      }
    }
    graph.numbers.clear();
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

  private add(key: string, hops: number): number {
    this.numbers.set(key, this.keys.length);
    this.hops.push(hops);
    return this.keys.push(key) - 1;
  }

  private numberOf(key: string, hops: number): number | undefined {
    if (this.banned.size > 0 && this.banned.has(key)) return undefined;
    const known = this.numbers.get(key);
    if (known !== undefined || !isHex(key, 64)) return known;
    if (this.keys.length < this.limits.keys) return this.add(key, hops);
    this.isCutOff = true;
    return undefined;
  }

  private addList(json: string): void {
    const author = this.numbers.get(pubkeyOfJson(json)) as number;
    const hops = (this.hops[author] as number) + 1;
    const follows = new Set<number>();
    for (const [name, key] of tagsOfJson(json)) {
      const number = name === 'p' && key !== undefined ? this.numberOf(key, hops) : undefined;
      if (number !== undefined && number !== author && follows.add(number).size === MAX_FOLLOWS_PER_LIST) break;
    }
    if (follows.size === 0) return;
    let chunk = this.chunks.at(-1);
    if (!chunk || chunk.used + 2 + follows.size > CHUNK_LENGTH) {
      chunk = { numbers: new Uint32Array(CHUNK_LENGTH), used: 0 };
      this.chunks.push(chunk);
    }
    chunk.numbers.set([author, follows.size, ...follows], chunk.used);
    chunk.used += 2 + follows.size;
    this.followCount += follows.size;
  }
}
