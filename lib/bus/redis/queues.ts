import { setTimeout as sleep } from 'node:timers/promises';
import { coalesce } from '../../coalesce.ts';
import { Refusal } from '../../nostr/refusal.ts';
import type { QueueStatus } from '../bus.ts';
import { QUEUES, type Queue } from '../messages.ts';
import type { Keys } from './keys.ts';
import type { Link } from './link.ts';
import { runScript } from './scripts/index.ts';

const STATUS_TIMEOUT = 2000;
/** A partition other than home is left out of the status after this long. */
const PARTITION_TIMEOUT = 1000;

interface Load {
  messages: number;
  bytes: number;
}

/**
 * The sending side of the queues. A queue's limits apply to the sum of its partitions. A send is checked against
 * its own partition as it is, and against the others as this instance last saw them.
 */
export class Queues {
  private readonly link: Link;
  private readonly maxDepth: number;
  private readonly loads: Record<Queue, Map<Keys, Load>> = {
    events: new Map(),
    verified: new Map(),
    queries: new Map(),
  };
  private readonly refreshLoads = coalesce(() => this.status());

  constructor(link: Link, maxDepth: number) {
    this.link = link;
    this.maxDepth = maxDepth;
  }

  async send(queue: Queue, count: number, payload: Buffer): Promise<void> {
    const { partitions } = this.link;
    const add = (): Promise<boolean> => partitions.onAny((partition) => this.add(partition, queue, count, payload));
    if (await add()) return;
    if (partitions.current.length > 1) {
      // The other partitions may have drained since they were last seen.
      await this.refreshLoads();
      if (await add()) return;
    }
    throw new Refusal('rate-limited', 'the relay is overloaded, try again later');
  }

  /** Only home has to answer, because senders avoid any other master that is down. */
  async status(): Promise<Record<Queue, QueueStatus>> {
    const { redis, partitions } = this.link;
    if (!redis.isUp(partitions.home.slot)) throw new Error('Redis is unreachable');
    const totals = { events: { depth: 0, age: 0 }, verified: { depth: 0, age: 0 }, queries: { depth: 0, age: 0 } };
    const include = async (partition: Keys): Promise<void> => {
      const isHome = partition === partitions.home;
      const report = await this.report(partition, isHome ? STATUS_TIMEOUT : PARTITION_TIMEOUT).catch((error) => {
        if (isHome) throw error;
        return [];
      });
      for (const [index, queue] of QUEUES.entries()) {
        const [messages, bytes, age] = report[index] ?? [0, 0, 0];
        this.loads[queue].set(partition, { messages, bytes });
        totals[queue].depth += messages;
        totals[queue].age = Math.max(totals[queue].age, age / 1000);
      }
    };
    await Promise.all(partitions.current.map(include));
    return totals;
  }

  private async report(partition: Keys, timeout: number): Promise<[messages: number, bytes: number, age: number][]> {
    const keys = QUEUES.flatMap((queue) => partition.queue(queue));
    const answer = runScript(this.link.redis.for(partition.slot), 'status', keys);
    const report = await Promise.race([answer, sleep(timeout, undefined, { ref: false })]);
    if (!report) throw new Error('Redis does not answer');
    return report;
  }

  private async add(partition: Keys, queue: Queue, count: number, payload: Buffer): Promise<boolean> {
    const { redis, partitions, limits } = this.link;
    const loads = this.loads[queue];
    const elsewhere: Load = { messages: 0, bytes: 0 };
    for (const other of partitions.current) {
      const load = other === partition ? undefined : loads.get(other);
      elsewhere.messages += load?.messages ?? 0;
      elsewhere.bytes += load?.bytes ?? 0;
    }
    const args = [count, payload, this.maxDepth, limits.queueBytes, elsewhere.messages, elsewhere.bytes];
    const [added, messages, bytes] = await runScript(redis.for(partition.slot), 'send', partition.queue(queue), args);
    loads.set(partition, { messages, bytes });
    return added === 1;
  }
}
