import { evalWithPieces } from '../../redis/vectored.ts';
import type { LogFollower } from '../bus.ts';
import type { Reply } from '../messages.ts';
import { decodeReplies, encodeReplies } from './codec.ts';
import type { Keys } from './keys.ts';
import type { Link } from './link.ts';
import { LogCursor } from './log-cursor.ts';
import { Reader, type Recipient } from './reader.ts';
import { reply } from './scripts/reply.ts';

/** What comes to one instance: its replies, from a reader in each partition, and the commit log. */
export class Inbox implements Recipient {
  readonly address: string;
  readonly cursor: LogCursor;
  onReplies: ((replies: Reply[]) => void) | undefined;
  private readonly link: Link;
  private readonly readers = new Map<Keys, Promise<Reader>>();
  private closed = false;

  private constructor(link: Link, address: string) {
    this.link = link;
    this.address = address;
    this.cursor = new LogCursor(link);
  }

  static async open(link: Link, address: string): Promise<Inbox> {
    const inbox = new Inbox(link, address);
    await inbox.addReaders().catch(async (error: unknown) => {
      await inbox.close();
      throw error;
    });
    link.partitions.onChange(() => void inbox.addReaders());
    return inbox;
  }

  async follow(follower: LogFollower, head: number): Promise<void> {
    const { redis, keys, limits } = this.link;
    this.cursor.start(follower, head);
    // The read under way leaves out the log. An empty reply ends it.
    const args = [limits.replyBytes, limits.addressLife];
    await evalWithPieces(redis.for(keys.slot), reply, keys.mailbox(this.address), args, encodeReplies([]));
  }

  take(payload: Buffer): void {
    try {
      const replies = decodeReplies(payload);
      if (replies.length > 0) this.onReplies?.(replies);
    } catch (error) {
      this.link.log.error({ err: error }, 'a handler of replies threw');
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const reader of this.readers.values()) (await reader.catch(() => undefined))?.close();
    this.cursor.cutOff();
  }

  private async addReaders(): Promise<void> {
    if (this.closed) return;
    for (const partition of this.link.partitions.current) {
      if (!this.readers.has(partition)) this.readers.set(partition, this.startReader(partition));
    }
    await Promise.all(this.readers.values());
  }

  private async startReader(partition: Keys): Promise<Reader> {
    const { redis, partitions } = this.link;
    const reader = new Reader(this.link, partition, await redis.connect(partition.slot, 'replies'), this);
    await reader.renew().catch((error: unknown) => {
      // Any master but home's may be down for now.
      if (partition !== partitions.home) return;
      reader.close();
      throw error;
    });
    void reader
      .run(() => partitions.current.includes(partition))
      .then(() => {
        this.readers.delete(partition);
        return this.addReaders();
      });
    return reader;
  }
}
