// Leases in Redis only keep workers from doing the same work twice. Nothing goes wrong if one is lost.
import { randomUUID } from 'node:crypto';
import type { RedisClient } from '../../redis/client.ts';

const LEASE_MS = 5000;
const RENEWAL_MS = 1000;

/** The first write frees memory, after which Redis lets a script go on writing even at its memory limit. */
const TAKE = `
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], ARGV[1])
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return 1`;

/** One worker's use of the leases whose keys start with `prefix`. */
export class Leases {
  readonly worker = randomUUID();
  private readonly redis: RedisClient;
  private readonly prefix: string;

  constructor(redis: RedisClient, prefix: string) {
    this.redis = redis;
    this.prefix = prefix;
  }

  /** Takes or extends the lease. False if another worker has it. */
  async take(name: string, milliseconds = LEASE_MS): Promise<boolean> {
    const key = `${this.prefix}:${name}`;
    return (await this.redis.for(key).eval(TAKE, 1, key, this.worker, milliseconds)) === 1;
  }

  async release(name: string): Promise<void> {
    await this.take(name, 0);
  }

  async isTaken(name: string): Promise<boolean> {
    const key = `${this.prefix}:${name}`;
    return (await this.redis.for(key).exists(key)) === 1;
  }

  /** Keeps extending the lease until `work` ends. */
  renewDuring<T>(name: string, work: Promise<T>): Promise<T> {
    const renewal = setInterval(() => this.take(name).catch(() => {}), RENEWAL_MS);
    return work.finally(() => clearInterval(renewal));
  }
}
