import { coalesce } from '../../coalesce.ts';
import type { Consumer } from '../bus.ts';
import type { Queue } from '../messages.ts';
import type { Keys } from './keys.ts';
import type { Link } from './link.ts';
import { PartitionConsumer, type Work } from './partition-consumer.ts';
import { Places } from './places.ts';

/** In milliseconds. Former partitions are searched at each check while slots move, and rarely otherwise. */
const CHECK_INTERVAL = 1000;
const UNSETTLED_TIME = 10_000;
const SETTLED_SEARCH_INTERVAL = 30_000;

/** Consumes every current partition of a queue, and each former one for as long as it has entries. */
export class QueueConsumer<Q extends Queue> implements Consumer {
  private readonly link: Link;
  private readonly work: Work<Q>;
  private readonly places: Places;
  private readonly parts = new Map<Keys, PartitionConsumer<Q>>();
  private readonly retiring = new Set<PartitionConsumer<Q>>();
  private readonly update = coalesce(() => this.updateParts());
  private readonly stopListening: () => void;
  private checker: NodeJS.Timeout | undefined;
  private searchedAt = Number.NEGATIVE_INFINITY;
  private stopping = false;

  private constructor(link: Link, work: Work<Q>) {
    this.link = link;
    this.work = work;
    this.places = new Places(work.concurrency);
    this.stopListening = link.partitions.onChange(() => void this.update());
  }

  static async start<Q extends Queue>(link: Link, work: Work<Q>): Promise<QueueConsumer<Q>> {
    const consumer = new QueueConsumer(link, work);
    await consumer.update();
    if (link.redis.isCluster) consumer.checker = setInterval(() => consumer.update(), CHECK_INTERVAL).unref();
    return consumer;
  }

  async stop(): Promise<void> {
    await Promise.all(this.endUpdates().map((part) => part.stop()));
  }

  /** Stops at once. What is in hand goes to another consumer when its lease runs out. */
  abandon(): void {
    for (const part of this.endUpdates()) part.abandon();
  }

  private endUpdates(): PartitionConsumer<Q>[] {
    this.stopping = true;
    this.stopListening();
    clearInterval(this.checker);
    return [...this.parts.values(), ...this.retiring];
  }

  private async updateParts(): Promise<void> {
    const { current, movedAt } = this.link.partitions;
    await Promise.all(current.map((partition) => this.add(partition)));
    const now = performance.now();
    const isUnsettled = this.parts.size > current.length || now - movedAt < UNSETTLED_TIME;
    if (!isUnsettled && now - this.searchedAt < SETTLED_SEARCH_INTERVAL) return;
    this.searchedAt = now;
    const others = this.link.partitions.candidates.filter((partition) => !current.includes(partition));
    await Promise.all(others.map((partition) => this.checkFormer(partition).catch(() => {})));
  }

  /** A sender whose slot map is out of date can add to a former partition at any time. */
  private async checkFormer(partition: Keys): Promise<void> {
    const [stream] = partition.queue(this.work.queue);
    if ((await this.link.redis.for(stream).xlen(stream)) > 0) return this.add(partition);
    const part = this.parts.get(partition);
    if (!part) return;
    this.parts.delete(partition);
    this.retiring.add(part);
    void part.stop().then(() => this.retiring.delete(part));
  }

  private async add(partition: Keys): Promise<void> {
    if (this.stopping || this.parts.has(partition)) return;
    const blocking = await this.link.redis.connect(partition.slot, this.work.queue);
    if (this.stopping) return blocking.disconnect();
    this.parts.set(
      partition,
      new PartitionConsumer(this.link, this.work, { partition, blocking, places: this.places }),
    );
  }
}
