import { MAX_BLOCK, type Redis } from '../../redis/connection.ts';
import type { Link } from './link.ts';

/** The subscribing side of publish and subscribe, which needs a connection of its own. */
export class Topics {
  private readonly redis: Redis;
  private readonly handlers = new Map<string, ((payload: unknown) => void)[]>();
  private readonly pinger: NodeJS.Timeout;

  constructor({ log }: Link, redis: Redis) {
    this.redis = redis;
    // A connection that only listens would never find out that it was cut off.
    this.pinger = setInterval(() => redis.ping().catch(() => {}), 2 * MAX_BLOCK).unref();
    redis.on('message', (channel: string, message: string) => {
      for (const handler of this.handlers.get(channel) ?? []) {
        try {
          handler((JSON.parse(message) as { payload?: unknown }).payload);
        } catch (error) {
          log.error({ err: error, channel }, 'a subscriber threw');
        }
      }
    });
  }

  async subscribe(channel: string, handler: (payload: unknown) => void): Promise<void> {
    await this.redis.subscribe(channel);
    this.handlers.set(channel, [...(this.handlers.get(channel) ?? []), handler]);
  }

  close(): void {
    clearInterval(this.pinger);
    this.redis.disconnect();
  }
}
