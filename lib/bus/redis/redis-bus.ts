import { randomBytes } from 'node:crypto';
import { evalWithPieces } from '../../redis/vectored.ts';
import type { BatchHandler, Bus, ConsumeOptions, Consumer, LogFollower, QueueStatus } from '../bus.ts';
import type { LogEntry, Message, Queue, Reply } from '../messages.ts';
import { decodeMessages, encodeMessages, encodeReplies } from './codec.ts';
import { CommitLog } from './commit-log.ts';
import { QueueConsumer } from './consumer.ts';
import { Inbox } from './inbox.ts';
import type { Keys } from './keys.ts';
import type { Link } from './link.ts';
import type { Entry } from './partition-consumer.ts';
import { Queues } from './queues.ts';
import { mailboxBytes } from './reader.ts';
import { runScript } from './scripts/index.ts';
import { FULL, POSTED, reply as replyScript } from './scripts/reply.ts';
import { Topics } from './topics.ts';

export interface RedisBusOptions {
  maxDepth: number;
  /** Which server has the home partition. */
  identity: string;
  database: number;
}

export class RedisBus implements Bus {
  readonly address = randomBytes(8).toString('hex');
  private readonly link: Link;
  private readonly database: number;
  private readonly queues: Queues;
  private readonly commitLog: CommitLog;
  private readonly consumers: { abandon(): void }[] = [];
  private inbox: Promise<Inbox> | undefined;
  private topics: Promise<Topics> | undefined;

  constructor(link: Link, { maxDepth, identity, database }: RedisBusOptions) {
    this.link = link;
    this.database = database;
    this.queues = new Queues(link, maxDepth);
    this.commitLog = new CommitLog(link, identity);
  }

  async send<Q extends Queue>(queue: Q, messages: Message<Q>[]): Promise<void> {
    if (messages.length === 0) return;
    const payload = encodeMessages(queue, messages);
    this.commitLog.flushHead();
    if (this.commitLog.headRead) await this.commitLog.headRead;
    await this.queues.send(queue, messages.length, payload);
  }

  async consume<Q extends Queue>(queue: Q, options: ConsumeOptions, handler: BatchHandler<Q>): Promise<Consumer> {
    const work = { ...options, queue, handler, giveUp: (entry: Entry) => this.giveUp(queue, entry) };
    const consumer = await QueueConsumer.start(this.link, work);
    this.consumers.push(consumer);
    return consumer;
  }

  async reply(address: string, replies: Reply[]): Promise<void> {
    if (replies.length === 0) return;
    const after = this.commitLog.appended ? ['after', await this.commitLog.appended] : [];
    const maxBytes = mailboxBytes(this.link);
    if (await this.post(address, encodeReplies(replies), maxBytes, after)) return;
    // The mailbox is full. Results give way to refusals, for which a little more room is kept.
    const reason = 'rate-limited: the relay is overloaded, try again later';
    const isLarge = ({ type }: Reply): boolean => type === 'events' || type === 'value';
    const short = replies.map((reply): Reply => (isLarge(reply) ? { type: 'failed', reason, ref: reply.ref } : reply));
    await this.post(address, encodeReplies(short), maxBytes * 1.25, after);
  }

  async onReplies(handler: (replies: Reply[]) => void): Promise<void> {
    (await this.openInbox()).onReplies = handler;
  }

  append(entry: LogEntry): Promise<void> {
    return this.commitLog.append(entry);
  }

  head(): Promise<number> {
    return this.commitLog.head();
  }

  async follow(follower: LogFollower): Promise<void> {
    const inbox = await this.openInbox();
    await inbox.follow(follower, await this.head());
  }

  // Publishing and subscribing on one master keeps an instance's messages in order.
  async publish(topic: string, payload: unknown): Promise<void> {
    const { redis, keys } = this.link;
    await redis.masterOf(keys.slot).publish(keys.channel(this.database, topic), JSON.stringify({ payload }));
  }

  async subscribe<T>(topic: string, handler: (payload: T) => void): Promise<void> {
    const { redis, keys } = this.link;
    this.topics ??= redis.connect(keys.slot, 'topics').then((own) => new Topics(this.link, own));
    await (await this.topics).subscribe(keys.channel(this.database, topic), handler as (payload: unknown) => void);
  }

  async claim(key: string, owner: string, ttl: number): Promise<boolean> {
    const { redis, keys } = this.link;
    const args = [owner, Math.max(1, Math.ceil(ttl))];
    return (await runScript(redis.for(keys.slot), 'claim', [keys.claim(key)], args)) === 1;
  }

  isCutOff(): boolean {
    return !this.link.redis.isUp(this.link.partitions.home.slot);
  }

  status(): Promise<Record<Queue, QueueStatus>> {
    return this.queues.status();
  }

  async close(): Promise<void> {
    const { redis, partitions } = this.link;
    for (const consumer of this.consumers) consumer.abandon();
    for (const part of [this.inbox, this.topics]) await (await part?.catch(() => undefined))?.close();
    this.commitLog.flushHead();
    await Promise.all([this.commitLog.headRead, this.commitLog.appended]);
    // This also waits for the calls that were made before it.
    const remove = async (partition: Keys): Promise<number> =>
      redis.for(partition.slot).del(partition.mailbox(this.address));
    await Promise.allSettled(partitions.current.map(remove));
    redis.disconnect();
  }

  private openInbox(): Promise<Inbox> {
    this.inbox ??= Inbox.open(this.link, this.address);
    return this.inbox;
  }

  /** False if the mailbox is full. Any failure moves on to the next partition, since a repeated reply does no harm. */
  private async post(
    address: string,
    payload: readonly Buffer[],
    maxBytes: number,
    fields: (string | number)[],
  ): Promise<boolean> {
    const { redis, partitions, limits } = this.link;
    const args = [maxBytes, limits.addressLife, ...fields];
    let isFull = false;
    let failure: unknown;
    for (const partition of partitions.usable()) {
      try {
        const result = await evalWithPieces(
          redis.for(partition.slot),
          replyScript,
          partition.mailbox(address),
          args,
          payload,
        );
        if (result === POSTED) return true;
        isFull ||= result === FULL;
      } catch (error) {
        failure = error;
      }
    }
    if (failure && !isFull) throw failure;
    return !isFull;
  }

  private async giveUp(queue: Queue, { id, count, payload }: Entry): Promise<void> {
    const { redis, keys, limits, log } = this.link;
    log.error({ queue, id, messages: count }, `gave up on an entry after ${limits.attempts} attempts`);
    // Any of the attempts may have stored events without logging them.
    if (queue === 'verified') await this.commitLog.admitLoss();
    const replies = new Map<string, Reply[]>();
    try {
      for (const { replyTo, ref } of decodeMessages(queue, payload)) {
        if (!replies.has(replyTo)) replies.set(replyTo, []);
        replies.get(replyTo)?.push({ ref, type: 'failed', reason: 'error: the relay could not do this, try again' });
      }
    } catch (error) {
      log.error({ err: error, queue, id }, 'the entry cannot be read, so its senders will time out');
    }
    await Promise.all([...replies].map(([address, list]) => this.reply(address, list)));

    const fields = ['queue', queue, 'id', id, 'payload', payload.subarray(0, limits.deadLetterBytes)];
    try {
      const master = redis.masterOf(keys.slot);
      await master
        .multi()
        .xadd(keys.deadLetters, 'MAXLEN', limits.deadLetters, '*', ...fields)
        .pexpire(keys.deadLetters, limits.deadLetterAge)
        .exec();
    } catch (error) {
      log.warn({ err: error }, 'cannot keep the dead letter');
    }
  }
}
