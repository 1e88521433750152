// One legal event can cost a store as much as thousands of notes. Such events are committed apart from the others.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../../lib/bus/messages.ts';
import { kindOfJson } from '../../lib/nostr/event.ts';
import { Kind } from '../../lib/nostr/kinds.ts';

type Verified = Message<'verified'>;

/** An event's cost is its length, times this for a kind of which each tag is a look-up or a write of its own. */
const COST_FACTORS: Record<number, number> = { [Kind.Deletion]: 32, [Kind.GiftWrap]: 2 };
const LARGE_COST = 64 * 1024;
/** Large events share a write up to this cost. */
const MAX_WRITE_COST = 256 * 1024;
/** Milliseconds before each such write, in which a batch that arrived during the last one goes ahead. */
const REST = 5;
/** Well under the size of the queue, in which these events stay while they wait. */
const MAX_WAITING_BYTES = 64 * 1024 * 1024;

function costOf({ body: { json } }: Verified): number {
  return json.length * (COST_FACTORS[kindOfJson(json)] ?? 1);
}

export function isLarge(message: Verified): boolean {
  return costOf(message) > LARGE_COST;
}

function inWrites(messages: readonly Verified[]): Verified[][] {
  const writes: Verified[][] = [];
  let cost = Number.POSITIVE_INFINITY;
  for (const message of messages) {
    cost += costOf(message);
    if (cost > MAX_WRITE_COST) {
      writes.push([]);
      cost = costOf(message);
    }
    writes.at(-1)?.push(message);
  }
  return writes;
}

/** Runs one write of large events at a time, so that the store always has room for a batch of ordinary ones. */
export class LargeEvents {
  private readonly maxWait: number;
  private last: Promise<unknown> = Promise.resolve();
  private waitingBytes = 0;

  constructor(maxWait: number) {
    this.maxWait = maxWait;
  }

  /** Gives each write its turn. `isOverdue` says that it found no room, or waited longer than `maxWait` milliseconds. */
  async commit(
    messages: readonly Verified[],
    write: (messages: Verified[], isOverdue: boolean) => Promise<void>,
  ): Promise<void> {
    const dueAt = performance.now() + this.maxWait;
    const turns = inWrites(messages).map((some) => {
      if (this.waitingBytes > MAX_WAITING_BYTES) return write(some, true);
      const bytes = some.reduce((sum, { body }) => sum + body.json.length, 0);
      this.waitingBytes += bytes;
      const turn = this.last.then(async () => {
        await sleep(REST);
        this.waitingBytes -= bytes;
        await write(some, performance.now() > dueAt);
      });
      this.last = turn.catch(() => {});
      return turn;
    });
    // A failure has the whole batch delivered again, which must not happen while part of it still waits here.
    await Promise.allSettled(turns);
    await Promise.all(turns);
  }
}
