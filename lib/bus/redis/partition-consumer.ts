import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_BLOCK, type Redis } from '../../redis/connection.ts';
import type { BatchHandler, ConsumeOptions, Consumer } from '../bus.ts';
import type { Message, Queue } from '../messages.ts';
import { decodeMessages } from './codec.ts';
import { GROUP, type Keys } from './keys.ts';
import { type Link, RETRY_DELAY, type StreamRead } from './link.ts';
import type { Places } from './places.ts';
import { runScript } from './scripts/index.ts';

export interface Entry {
  id: string;
  deliveries: number;
  count: number;
  payload: Buffer;
}

export interface Work<Q extends Queue> extends ConsumeOptions {
  queue: Q;
  handler: BatchHandler<Q>;
  /** Disposes of an entry that keeps failing. */
  giveUp(entry: Entry): Promise<void>;
}

export interface Source {
  partition: Keys;
  /** A connection for this consumer alone. */
  blocking: Redis;
  /** Shared with the consumers of the queue's other partitions. */
  places: Places;
}

/**
 * Consumes one partition of a queue. A place that finishes a batch takes the next in the same round trip, unless
 * another partition is waiting for it. While a place is free, the consumer waits in Redis for a single entry; Redis
 * serves those who wait in turn, which spreads the work evenly.
 */
export class PartitionConsumer<Q extends Queue> implements Consumer {
  private readonly link: Link;
  private readonly blocking: Redis;
  private readonly places: Places;
  private readonly work: Work<Q>;
  private readonly keys: [stream: string, totals: string];
  private readonly running = new Set<Promise<void>>();
  private readonly inHand = new Set<Entry[]>();
  private readonly renewal: NodeJS.Timeout;
  private readonly waiting: Promise<void>;
  /** The CLIENT ID of `blocking`, which changes when it reconnects. */
  private blockingId: Promise<number | undefined> | undefined;
  /** False when there may be a backlog or a lapsed lease, or no stream at all. */
  private drained = false;
  private handledAtLastTake = 0;
  private stopping = false;
  private stopped: Promise<void> | undefined;

  constructor(link: Link, work: Work<Q>, { partition, blocking, places }: Source) {
    this.link = link;
    this.blocking = blocking;
    this.places = places;
    this.work = work;
    this.keys = partition.queue(work.queue);
    this.renewal = setInterval(() => this.setIdle([...this.inHand].flat(), 0), link.limits.lease / 4);
    blocking.on('close', () => {
      this.blockingId = undefined;
    });
    this.waiting = this.fillPlaces();
  }

  stop(): Promise<void> {
    this.stopping = true;
    this.stopped ??= (async () => {
      await this.unblock();
      await this.waiting;
      await Promise.all(this.running);
      this.abandon();
    })();
    return this.stopped;
  }

  /** Stops at once. What is in hand goes to another consumer when its lease runs out. */
  abandon(): void {
    this.stopping = true;
    clearInterval(this.renewal);
    this.blocking.disconnect();
  }

  private async fillPlaces(): Promise<void> {
    while (!this.stopping) {
      if (!this.places.tryTake()) {
        await this.places.wait(this);
        // A backlog builds up behind batches. The other partitions' empty takes also hold places, but only briefly.
        if (this.handledAtLastTake !== this.places.handled) this.drained = false;
      }
      try {
        const batch = this.drained && !this.stopping ? await this.awaitBatch() : await this.takeBatch();
        if (batch.length === 0) continue;
        const run: Promise<void> = this.runPlace(batch).finally(() => this.running.delete(run));
        this.running.add(run);
      } catch (error) {
        this.link.log.debug({ err: error, queue: this.work.queue }, 'cannot read the queue');
        this.drained = false;
        await sleep(RETRY_DELAY);
      }
    }
  }

  /** Keeps the place only if it gets a batch. */
  private async takeBatch(): Promise<Entry[]> {
    let batch: Entry[] = [];
    try {
      batch = await this.take([]);
      return batch;
    } finally {
      if (batch.length === 0) this.places.release();
    }
  }

  /** Leaves the place to the other partitions while it waits, so an entry can arrive when there is no room for it. */
  private async awaitBatch(): Promise<Entry[]> {
    const { redis, limits } = this.link;
    this.places.release();
    const [entry] = await this.waitForEntry();
    if (entry && this.places.tryTake()) return [entry];
    this.drained = false;
    if (!entry) return [];
    if (!this.stopping && (await this.places.wait(this, limits.surplus))) return [entry];
    await runScript(redis.for(this.keys[0]), 'giveBack', [this.keys[0]], [entry.id]);
    return [];
  }

  private async waitForEntry(): Promise<Entry[]> {
    if (this.blocking.status === 'ready') this.blockingId ??= this.blocking.client('ID').catch(() => undefined);
    const args = ['GROUP', GROUP, GROUP, 'COUNT', 1, 'BLOCK', MAX_BLOCK, 'STREAMS', this.keys[0], '>'];
    const read = (await this.blocking.callBuffer('xreadgroup', args)) as StreamRead;
    return (read?.[0]?.[1] ?? []).map(([id, [, count, , payload]]) => ({
      id: String(id),
      deliveries: 1,
      count: Number(String(count)),
      payload: payload as Buffer,
    }));
  }

  /** Closing the connection instead could lose an entry on its way here, until its lease ran out. */
  private async unblock(): Promise<void> {
    try {
      const id = await this.blockingId;
      if (id !== undefined) await this.link.redis.masterOf(this.keys[0]).client('UNBLOCK', id);
    } catch {
      // The read ends by itself within MAX_BLOCK.
    }
  }

  private async take(finished: Entry[], wantsMore = true): Promise<Entry[]> {
    const { redis, limits } = this.link;
    const args: (string | number)[] = [
      wantsMore && !this.stopping ? this.work.maxBatch : 0,
      limits.batchBytes,
      limits.lease,
    ];
    for (const { id, count, payload } of finished) args.push(id, count, payload.length);
    const taken = await runScript(redis.for(this.keys[0]), 'take', this.keys, args);
    if (wantsMore) {
      this.drained = taken.length === 0;
      this.handledAtLastTake = this.places.handled;
    }
    return taken.map(([id, deliveries, count, payload]) => ({ id: String(id), deliveries, count, payload }));
  }

  private async runPlace(first: Entry[]): Promise<void> {
    let hasPlace = true;
    const makeRoom = (): void => {
      if (hasPlace) this.places.release();
      hasPlace = false;
    };
    let batch = first;
    while (batch.length > 0) {
      const done = await this.handle(batch, makeRoom);
      this.places.handled++;
      if (this.places.isWantedByOtherThan(this)) makeRoom();
      // If this fails, the leases run out and the entries are delivered again.
      batch = await this.take(done ? batch : [], hasPlace).catch(() => []);
    }
    makeRoom();
  }

  private async handle(batch: Entry[], makeRoom: () => void): Promise<boolean> {
    const { queue, handler, giveUp } = this.work;
    const { limits, log } = this.link;
    const first = batch[0] as Entry;
    this.inHand.add(batch);
    try {
      if (first.deliveries > limits.attempts) await giveUp(first);
      else {
        const messages: Message<Q>[] = batch.flatMap(({ payload }) => decodeMessages(queue, payload));
        await handler(messages, first.deliveries > 1, makeRoom);
      }
      return true;
    } catch (error) {
      log.warn({ err: error, queue, deliveries: first.deliveries }, 'a batch failed and goes back to its queue');
      this.setIdle(batch, limits.lease);
      return false;
    } finally {
      this.inHand.delete(batch);
    }
  }

  /** A lease is an entry's idle time: 0 renews it, and `limits.lease` ends it. */
  private setIdle(entries: Entry[], idle: number): void {
    const { redis } = this.link;
    if (entries.length === 0 || !redis.isUp(this.keys[0])) return;
    const args = [this.keys[0], GROUP, GROUP, 0, ...entries.map(({ id }) => id), 'IDLE', idle, 'JUSTID'];
    redis
      .for(this.keys[0])
      .call('xclaim', args)
      .catch(() => {});
  }
}
