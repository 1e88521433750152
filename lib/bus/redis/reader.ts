import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_BLOCK, type Redis, redisIdentity } from '../../redis/connection.ts';
import { Pacer } from '../../redis/pacer.ts';
import { logLimits } from './commit-log.ts';
import type { Keys } from './keys.ts';
import { type Link, RETRY_DELAY, type StreamEntry, type StreamRead } from './link.ts';
import type { LogCursor } from './log-cursor.ts';
import { runScript } from './scripts/index.ts';

const RENEW_INTERVAL = MAX_BLOCK / 2;
/** For each follower, on a small Redis Cluster. */
const LOG_READS_PER_SECOND = 250;

export interface Recipient {
  address: string;
  cursor: LogCursor;
  take(replies: Buffer): void;
}

/** What a mailbox may hold in each partition. */
export function mailboxBytes({ limits, partitions }: Link): number {
  return limits.replyBytes / partitions.current.length;
}

/**
 * Reads an instance's replies in one partition. At home it reads the commit log with the same blocking command, so
 * a commit's log entry arrives before its OK. Elsewhere a reply names the log position that it has to wait for.
 * All its commands run in turn on one connection, so its view of what was lost has no races.
 */
export class Reader {
  private readonly link: Link;
  private readonly redis: Redis;
  private readonly recipient: Recipient;
  private readonly isHome: boolean;
  private readonly mailbox: [stream: string, bytes: string];
  private readonly pacer = new Pacer(LOG_READS_PER_SECOND);
  private lastReply = '0-0';
  private bytesRead = 0;
  private renewedAt = 0;
  /** Until the mailbox has existed, nothing in it can have been lost. */
  private hasMailbox = false;
  private identity = '';
  private reconnected = true;
  private outage: NodeJS.Timeout | undefined;
  /** Why followers must be told of a gap, as soon as Redis answers. */
  private loss: string | undefined;
  private closed = false;

  /** `redis` is a connection for this reader alone. */
  constructor(link: Link, partition: Keys, redis: Redis, recipient: Recipient) {
    this.link = link;
    this.redis = redis;
    this.recipient = recipient;
    this.isHome = partition === link.keys;
    this.mailbox = partition.mailbox(recipient.address);
    redis.on('close', () => {
      this.reconnected = true;
    });
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.outage);
    this.redis.disconnect();
  }

  /** Reads until it is closed, or until `isWanted` turns false and the mailbox has been emptied and removed. */
  async run(isWanted: () => boolean): Promise<void> {
    const [stream, bytes] = this.mailbox;
    while (!this.closed) {
      try {
        const due = performance.now() - this.renewedAt >= RENEW_INTERVAL;
        if (due || this.bytesRead > mailboxBytes(this.link) / 16 || this.reconnected || this.loss) await this.renew();
        const isLast = !isWanted();
        // Senders now find no mailbox here, and use another partition.
        if (isLast) await this.redis.del(bytes);
        await this.read();
        if (isLast) await this.redis.del(stream).then(() => this.close());
      } catch (error) {
        if (this.closed) return;
        this.link.log.debug({ err: error }, 'cannot read replies');
        this.renewedAt = 0;
        if (this.hasMailbox) this.outage ??= setTimeout(() => this.reportOutage(), this.link.limits.outage);
        await sleep(RETRY_DELAY);
      }
    }
  }

  /** Makes the mailbox or keeps it alive, and reports whatever has been lost. */
  async renew(): Promise<void> {
    const { keys, limits, payloads } = this.link;
    const { cursor } = this.recipient;
    if (this.reconnected) await this.checkServer();
    const args = [limits.addressLife, this.lastReply, this.bytesRead, ...logLimits(this.link)];
    const { position } = cursor;
    const headIs = cursor.expectHead();
    const scriptKeys = this.isHome ? [...keys.log, ...this.mailbox] : this.mailbox;
    const [alive, end, trimmed] = await runScript(this.redis, 'renew', scriptKeys, args);
    const head = Number(String(end));
    payloads.drop(trimmed);
    this.bytesRead = 0;
    this.renewedAt = performance.now();
    clearTimeout(this.outage);
    this.outage = undefined;

    if (!alive) this.loss ??= 'Redis was wiped, or this process was paused for too long';
    if (this.isHome && head < position) this.loss ??= 'the log lost its end';
    if (this.loss && this.hasMailbox) cursor.gap(this.loss, this.isHome ? head : undefined);
    if (this.isHome) headIs(head);
    this.loss = undefined;
    this.hasMailbox = true;
  }

  private async checkServer(): Promise<void> {
    const identity = await redisIdentity(this.redis);
    this.reconnected = false;
    const previous = this.identity;
    this.identity = identity;
    if (identity === previous || !this.hasMailbox) return;
    if (await this.link.redis.hasHandedOver(previous, this.mailbox[0])) return;
    this.loss = 'Redis restarted or failed over';
    // The new server's clock, and so its ids, may be behind. A reply that comes twice does no harm.
    this.lastReply = '0-0';
  }

  private reportOutage(): void {
    this.loss = 'Redis was unreachable';
    this.recipient.cursor.gap('Redis is unreachable');
    if (this.isHome) this.recipient.cursor.cutOff();
  }

  private async read(): Promise<void> {
    const { cursor } = this.recipient;
    const [log] = this.link.keys.log;
    const [replies] = this.mailbox;
    const readsLog = this.isHome && cursor.isFollowing;
    const streams = readsLog ? [log, replies, `${cursor.position}-0`, this.lastReply] : [replies, this.lastReply];
    const read = (await this.redis.callBuffer('xread', ['BLOCK', MAX_BLOCK, 'STREAMS', ...streams])) as StreamRead;
    let turn: Promise<void> | undefined;
    for (const [key, entries] of read ?? []) {
      if (String(key) === log) {
        turn = this.pacer.turn(this.link.redis);
        this.loss = (await cursor.advance(entries)) ?? this.loss;
      } else {
        await this.takeReplies(entries);
      }
    }
    await turn;
  }

  private async takeReplies(entries: StreamEntry[]): Promise<void> {
    for (const [id, [, payload, , after]] of entries) {
      const logged = after && !this.isHome ? this.recipient.cursor.reach(Number(String(after))) : undefined;
      if (logged) await logged;
      this.lastReply = String(id);
      this.bytesRead += (payload as Buffer).length;
      this.recipient.take(payload as Buffer);
    }
  }
}
