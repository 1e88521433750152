import type { RedisConfig } from '../../redis/connection.ts';
import { redisKey } from '../../redis/keys.ts';
import type { Queue } from '../messages.ts';

/** The consumer group of every queue, and the one consumer name in it: entries are held by lease, not by name. */
export const GROUP = 'workers';

/** The keys of one partition. The home partition, number 0, also has the log, the claims and the dead letters. */
export class Keys {
  private readonly config: Pick<RedisConfig, 'REDIS_PREFIX'>;
  private readonly tag: string;

  constructor(config: Pick<RedisConfig, 'REDIS_PREFIX'>, partition = 0) {
    this.config = config;
    this.tag = partition === 0 ? '' : String(partition);
  }

  private key(name: string): string {
    return redisKey(this.config, `bus:${name}`, this.tag);
  }

  /** Stands for all of the partition's keys, which share a slot. */
  get slot(): string {
    return this.key('');
  }

  get version(): string {
    return this.key('version');
  }

  get deadLetters(): string {
    return this.key('dead');
  }

  /** A stream with an entry for each send, and a hash of the `messages` and `bytes` in it. */
  queue(queue: Queue): [stream: string, totals: string] {
    return [this.key(`queue:${queue}`), this.key(`queue:${queue}:totals`)];
  }

  /** A stream, a list of each entry's size, time and payload key, and a hash of the `head` position and the `bytes` held. */
  get log(): [stream: string, sizes: string, totals: string] {
    return [this.key('log'), this.key('log:sizes'), this.key('log:totals')];
  }

  /** A stream of replies, and a count of its bytes that exists for as long as the address does. */
  mailbox(address: string): [stream: string, bytes: string] {
    return [this.key(`replies:${address}`), this.key(`replies:${address}:bytes`)];
  }

  claim(name: string): string {
    return this.key(`claim:${name}`);
  }

  /** Channels, unlike keys, are shared by all of a server's databases. */
  channel(database: number, topic: string): string {
    return this.key(`topic:${database}:${topic}`);
  }
}
