import { newestFirst } from '../../nostr/event.ts';
import type { Entry } from './entry.ts';

/** Entries in the reverse of NIP-01's order, so that a new one nearly always goes at the end. */
export type Timeline = Entry[];

/** How many entries from the start pass `test`, which must fail for all that follow those. */
function countWhile(timeline: Timeline, test: (entry: Entry) => boolean, length = timeline.length): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(timeline[middle] as Entry)) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function countUpTo(timeline: Timeline, time: number): number {
  const newest = timeline.at(-1);
  if (!newest || newest.created_at <= time) return timeline.length;
  return countWhile(timeline, (entry) => entry.created_at <= time);
}

export function insert(timeline: Timeline, entry: Entry): void {
  const newest = timeline.at(-1);
  if (!newest || newestFirst(entry, newest) < 0) timeline.push(entry);
  else
    timeline.splice(
      countWhile(timeline, (other) => newestFirst(entry, other) < 0),
      0,
      entry,
    );
}

/** Moves each of the timeline's entries at most once, however many are added. Sorts `added`. */
export function insertAll(timeline: Timeline, added: Entry[]): void {
  let unmoved = timeline.length;
  for (const entry of added) timeline.push(entry);
  let free = timeline.length;
  for (const entry of added.sort(newestFirst)) {
    const place = countWhile(timeline, (other) => newestFirst(entry, other) < 0, unmoved);
    while (unmoved > place) timeline[--free] = timeline[--unmoved] as Entry;
    timeline[--free] = entry;
  }
}

/** The entry must be there. */
export function remove(timeline: Timeline, entry: Entry): void {
  timeline.splice(
    countWhile(timeline, (other) => newestFirst(entry, other) < 0),
    1,
  );
}

interface Cursor {
  timeline: Timeline;
  index: number;
  entry: Entry;
}

/** Goes through several timelines together, newest first. None of them may change meanwhile. */
export class Merge {
  /** A binary heap, with the newest entry on top. */
  private readonly heap: Cursor[] = [];
  private last?: Entry;

  constructor(timelines: readonly Timeline[], until: number) {
    for (const timeline of timelines) {
      const index = countUpTo(timeline, until) - 1;
      if (index >= 0) this.heap.push({ timeline, index, entry: timeline[index] as Entry });
    }
    for (let place = (this.heap.length >> 1) - 1; place >= 0; place--) this.sink(place);
  }

  /** An entry that is on several of the timelines comes once. */
  next(): Entry | undefined {
    const { heap } = this;
    for (let top = heap[0]; top; top = heap[0]) {
      const { entry } = top;
      if (top.index > 0) top.entry = top.timeline[--top.index] as Entry;
      else if (heap.length > 1) heap[0] = heap.pop() as Cursor;
      else heap.pop();
      if (heap.length > 1) this.sink(0);
      if (entry === this.last) continue;
      this.last = entry;
      return entry;
    }
    return undefined;
  }

  private sink(from: number): void {
    const { heap } = this;
    const cursor = heap[from] as Cursor;
    let place = from;
    for (let child = 2 * place + 1; child < heap.length; child = 2 * place + 1) {
      const right = heap[child + 1];
      if (right && newestFirst(right.entry, (heap[child] as Cursor).entry) < 0) child++;
      if (newestFirst((heap[child] as Cursor).entry, cursor.entry) >= 0) break;
      heap[place] = heap[child] as Cursor;
      place = child;
    }
    heap[place] = cursor;
  }
}
