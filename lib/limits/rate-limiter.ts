import { LRUCache } from 'lru-cache';
import type { Bus } from '../bus/bus.ts';
import { monotonicNow } from '../clock.ts';
import type { Buckets } from './authors.ts';
import { type Rate, spend, waitFor } from './rate.ts';

interface Bucket {
  fullAt: number;
  unreported: number;
  /** The receipts within `unreported`, each followed by its cost. */
  receipts?: number[];
}

interface Report {
  from: string;
  name: string;
  spent: [key: string, cost: number, receipts?: number[]][];
}

const TOPIC = 'access.spent';
const REPORT_DELAY = 50;
const MAX_KEYS = 200_000;
const RECEIPTS_PER_GENERATION = 100_000;
/** How many bursts a key can owe for what several workers granted at the same time. */
const MAX_DEBT = 4;
/** However slow the refill, a key with a large burst may spend this much before the other workers hear of it. */
const MIN_REPORTED = 20;

const limitersByBus = new WeakMap<Bus, Map<string, RateLimiter>>();

/**
 * Token buckets by key, shared by all workers that open a limiter of the same name. `take` decides locally. Workers
 * tell each other what a key has spent once that reaches a tenth of the burst or a second's refill, so quiet keys cause
 * no traffic. From half of the burst on they tell everything, so that the waits they hand out do not overlap. A
 * key that hits several workers at the same moment can get a burst from each, and then waits that much longer.
 * What several workers charged under one receipt counts once.
 */
export class RateLimiter implements Buckets {
  private readonly bus: Bus;
  private readonly name: string;
  private readonly rate: Rate;
  private readonly reportAt: number;
  private longestPatience = 0;
  // Sized instead of counted, since `max` allocates all its slots at once.
  private readonly buckets = new LRUCache<string, Bucket>({ maxSize: MAX_KEYS, sizeCalculation: () => 1 });
  private readonly due = new Map<string, Bucket>();
  /** In two generations, so that old ones go in one step. */
  private receipts = new Set<number>();
  private olderReceipts = new Set<number>();
  private timer?: NodeJS.Timeout;

  private constructor(bus: Bus, name: string, rate: Rate) {
    this.bus = bus;
    this.name = name;
    this.rate = rate;
    this.reportAt = Math.min(rate.burst / 10, Math.max(rate.perSecond, MIN_REPORTED));
  }

  /** Opening a name again, as after a reload, takes over from the earlier limiter. */
  static async open(bus: Bus, name: string, rate: Rate): Promise<RateLimiter> {
    const limiter = new RateLimiter(bus, name, rate);
    const known = limitersByBus.get(bus);
    const limiters = known ?? new Map<string, RateLimiter>();
    limitersByBus.set(bus, limiters.set(name, limiter));
    if (!known) {
      await bus.subscribe<Report>(TOPIC, (report) => {
        if (report.from !== bus.address) limiters.get(report.name)?.charge(report.spent);
      });
    }
    return limiter;
  }

  take(key: string, cost = 1, receipt?: number): boolean {
    return this.reserve(key, 0, cost, receipt) !== undefined;
  }

  /** Like `take`, but up to `patience` milliseconds ahead of the refill. Returns how long to wait, or undefined. */
  reserve(key: string, patience: number, cost = 1, receipt?: number): number | undefined {
    const { rate } = this;
    const bucket = this.bucketOf(key);
    const now = monotonicNow();
    const fullAt = spend(rate, bucket.fullAt, now, cost, patience);
    if (fullAt === undefined) return undefined;
    if (patience > this.longestPatience) this.longestPatience = patience;
    bucket.fullAt = fullAt;
    bucket.unreported += cost;
    if (receipt !== undefined) {
      this.keep(receipt);
      bucket.receipts ??= [];
      bucket.receipts.push(receipt, cost);
    }
    const owed = ((fullAt - now) * rate.perSecond) / 1000;
    if (bucket.unreported >= this.reportAt || 2 * owed > rate.burst) {
      this.due.set(key, bucket);
      this.timer ??= setTimeout(() => this.report(), REPORT_DELAY).unref();
    }
    return waitFor(rate, fullAt, now);
  }

  hasReceipt(receipt: number): boolean {
    return this.receipts.has(receipt) || this.olderReceipts.has(receipt);
  }

  /** Fills a key's bucket, on this worker only. */
  forget(key: string): void {
    this.buckets.delete(key);
  }

  close(): void {
    clearTimeout(this.timer);
    const limiters = limitersByBus.get(this.bus);
    if (limiters?.get(this.name) === this) limiters.delete(this.name);
  }

  private keep(receipt: number): void {
    if (this.receipts.size >= RECEIPTS_PER_GENERATION) [this.olderReceipts, this.receipts] = [this.receipts, new Set()];
    this.receipts.add(receipt);
  }

  private bucketOf(key: string): Bucket {
    let bucket = this.buckets.get(key);
    if (!bucket) {
      bucket = { fullAt: 0, unreported: 0, receipts: undefined };
      this.buckets.set(key, bucket);
    }
    return bucket;
  }

  private report(): void {
    const spent: Report['spent'] = Array.from(this.due, ([key, { unreported, receipts = [] }]) => [
      key,
      unreported,
      receipts,
    ]);
    for (const bucket of this.due.values()) Object.assign(bucket, { unreported: 0, receipts: undefined });
    this.due.clear();
    this.timer = undefined;
    // Without the bus each worker still enforces the limit by itself.
    this.bus.publish(TOPIC, { from: this.bus.address, name: this.name, spent } satisfies Report).catch(() => {});
  }

  private charge(spent: Report['spent']): void {
    const now = monotonicNow();
    const interval = 1000 / this.rate.perSecond;
    const latest = now + (1 + MAX_DEBT) * this.rate.burst * interval + this.longestPatience;
    for (const [key, total, receipts = []] of spent) {
      let cost = total;
      for (let index = 0; index < receipts.length; index += 2) {
        const receipt = receipts[index] as number;
        if (this.hasReceipt(receipt)) cost -= receipts[index + 1] as number;
        else this.keep(receipt);
      }
      const bucket = this.bucketOf(key);
      bucket.fullAt = Math.min(latest, Math.max(bucket.fullAt, now) + cost * interval);
    }
  }
}
