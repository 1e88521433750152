import { ReplyError } from 'ioredis';
import type { RedisClient } from '../../redis/client.ts';
import type { RedisConfig } from '../../redis/connection.ts';
import { Keys } from './keys.ts';

/** Their slots are as good as random, so each of 32 masters owns one in all but a hundredth of clusters. */
const CANDIDATES = 256;

/**
 * Each queue and mailbox has a partition on every master. All workers have the same list of candidates, and a
 * master's partition is the first candidate whose slot it owns, so they agree as soon as their slot maps do.
 */
export class Partitions {
  readonly home: Keys;
  /** Every partition that any worker can have used. */
  readonly candidates: readonly Keys[];
  /** One for each master, starting with `home`. */
  current: readonly Keys[] = [];
  /** The `performance.now()` at which a candidate last got another master. */
  movedAt = 0;
  private readonly redis: RedisClient;
  private readonly listeners = new Set<() => void>();
  private layout = '';

  constructor(redis: RedisClient, config: RedisConfig) {
    this.redis = redis;
    this.candidates = Array.from({ length: redis.isCluster ? CANDIDATES : 1 }, (_, index) => new Keys(config, index));
    this.home = this.candidates[0] as Keys;
    this.update();
    redis.onChange(() => this.update());
  }

  /** Returns a function that ends the calls. */
  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Those whose master is up, starting at a random one. If none is, `home`, so that the caller gets its error. */
  usable(): readonly Keys[] {
    if (this.current.length === 1) return this.current;
    const up = this.current.filter(({ slot }) => this.redis.isUp(slot));
    const first = Math.floor(Math.random() * up.length);
    return up.length === 0 ? [this.home] : [...up.slice(first), ...up.slice(0, first)];
  }

  /** Runs `call` on one partition. It moves on to another only if Redis refused, since then nothing was done. */
  async onAny<T>(call: (partition: Keys) => Promise<T>): Promise<T> {
    let refusal: unknown;
    for (const partition of this.usable()) {
      try {
        return await call(partition);
      } catch (error) {
        if (!(error instanceof ReplyError)) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }

  private update(): void {
    const masters = this.candidates.map(({ slot }) => this.redis.addressOf(slot));
    const layout = masters.join();
    if (layout === this.layout) return;
    this.layout = layout;
    this.movedAt = performance.now();
    this.current = this.candidates.filter((_, index) => masters.indexOf(masters[index]) === index);
    for (const listener of this.listeners) listener();
  }
}
