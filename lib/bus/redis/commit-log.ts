import { monotonicNow } from '../../clock.ts';
import { coalesce } from '../../coalesce.ts';
import { redisIdentity } from '../../redis/connection.ts';
import { Pacer } from '../../redis/pacer.ts';
import { summarize } from '../log-summary.ts';
import type { LogEntry } from '../messages.ts';
import { encodeLogEntry, headerLengthOf } from './codec.ts';
import type { Link } from './link.ts';
import { deservesSummary } from './partial-entry.ts';
import { runScript } from './scripts/index.ts';

/** For each instance, on a small Redis Cluster. */
const HEAD_READS_PER_SECOND = 500;
/** On a single Redis, a head read waits this many milliseconds for a send to leave with. */
const HEAD_PATIENCE = 10;
/** A payload expires this many milliseconds after its entry should have been trimmed. */
const PAYLOAD_GRACE = 30_000;

/** The most entries, the most bytes and the greatest age, as the scripts that trim the log take them. */
export function logLimits({ limits, partitions }: Link): number[] {
  return [limits.logEntries, limits.logBytes * partitions.current.length, limits.logAge];
}

/**
 * Appends to the commit log and reads its head. A single Redis runs an instance's calls in order. On a Redis Cluster
 * they go to different masters, so a call that must come after one of these waits for `headRead` or `appended`.
 */
export class CommitLog {
  /** Settles once the head reads asked for so far are done. Undefined on a single Redis. */
  headRead: Promise<unknown> | undefined;
  /** The position of this instance's latest entry, once the appends so far are done. Undefined on a single Redis. */
  appended: Promise<number> | undefined;
  private readonly link: Link;
  private readonly pacer = new Pacer(HEAD_READS_PER_SECOND);
  private readonly sharedHead = coalesce(
    () => this.readHead(),
    () => this.pacer.turn(this.link.redis),
  );
  private deferredHead?: { position: Promise<number>; read(): void };
  private identity: string;
  private hasAppended = false;

  /** `identity` says which server has the log now. */
  constructor(link: Link, identity: string) {
    this.link = link;
    this.identity = identity;
    const check = coalesce(() => this.admitLostAppends());
    link.redis.onChange(() => check().catch(() => {}));
  }

  head(): Promise<number> {
    if (!this.link.redis.isCluster) return this.deferHead();
    const head = this.sharedHead();
    this.headRead = head.catch(() => {});
    return head;
  }

  /** Call before any command that must come after the head reads asked for so far, and then await `headRead`. */
  flushHead(): void {
    this.deferredHead?.read();
  }

  async append(entry: LogEntry): Promise<void> {
    this.flushHead();
    const { redis, payloads, limits } = this.link;
    const summary = redis.isCluster && deservesSummary(entry) ? summarize(entry.events) : undefined;
    const payload = encodeLogEntry(entry, summary);
    this.hasAppended = true;
    if (!redis.isCluster) return void (await this.add(payload));
    const earlier = this.appended ?? 0;
    const stored = payloads.put(payload, limits.logAge + PAYLOAD_GRACE);
    const position = Promise.all([stored, earlier]).then(([key]) => this.add(payload, key, summary !== undefined));
    this.appended = position.catch(() => earlier);
    await position;
  }

  /** Tells followers that events may have been stored that will never be logged. */
  admitLoss(): Promise<void> {
    return this.append({ events: [], uncertain: [], startedAt: monotonicNow(), incomplete: true });
  }

  /** All the REQs of one send share a read, which leaves in the same packet. */
  private deferHead(): Promise<number> {
    if (!this.deferredHead) {
      let read = (): void => {};
      const timer = setTimeout(() => read(), HEAD_PATIENCE);
      const position = new Promise<number>((resolve) => {
        read = () => {
          clearTimeout(timer);
          this.deferredHead = undefined;
          resolve(this.readHead());
        };
      });
      this.deferredHead = { position, read };
    }
    return this.deferredHead.position;
  }

  private async readHead(): Promise<number> {
    const { redis, keys } = this.link;
    return Number(await redis.for(keys.slot).hget(keys.log[2], 'head'));
  }

  private async add(payload: Buffer, key?: string, hasSummary = false): Promise<number> {
    const { redis, keys, payloads } = this.link;
    const args = [...(key ? ['key', key] : ['payload', payload]), payload.length, ...logLimits(this.link)];
    if (key && hasSummary) args.push(headerLengthOf(payload));
    const [position, trimmed] = await runScript(redis.for(keys.slot), 'append', keys.log, args);
    payloads.drop(trimmed);
    return Number(String(position));
  }

  /** Followers may have moved to the new server, and recovered, while this instance still wrote to the old one. */
  private async admitLostAppends(): Promise<void> {
    const { redis, keys } = this.link;
    const identity = await redisIdentity(redis.masterOf(keys.slot));
    const isNewServer = identity !== this.identity;
    if (isNewServer && this.hasAppended && !(await redis.hasHandedOver(this.identity, keys.slot))) {
      await this.admitLoss();
    }
    this.identity = identity;
  }
}
