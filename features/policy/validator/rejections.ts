import type { Source } from '../../../lib/bus/messages.ts';
import { wallClockNow } from '../../../lib/clock.ts';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { withoutCredentials } from '../../../lib/log.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import type { ServiceContext } from '../../../lib/service/context.ts';
import { cutWithShares, Places, type Share } from '../../../lib/shares.ts';

export interface Rejection {
  /** Unique, for lists. */
  key: string;
  /** A `wallClockNow()` value. */
  at: number;
  action: 'reject' | 'shadow' | 'log';
  reason: string;
  rule?: string;
  origin: Source['origin'];
  address: string;
  /** What limits count the address as, where that differs. */
  network?: string;
  /** Absent where the message was no event. */
  event?: Pick<NostrEvent, 'id' | 'pubkey' | 'kind' | 'created_at' | 'content'>;
}

export const MAX_REJECTIONS = 500;
const TOPIC = 'policy.rejections';
const SHARE_DELAY = 250;
/** In a flood the list is a sample, so that keeping it never adds much to the load. */
const NEW_PER_NETWORK = 100;
const EXCERPT_LENGTH = 280;

/** An address may fill a fifth of a full list, and a key at one address a twentieth. */
function sharesIn(limit: number): Share<Rejection>[] {
  return [
    { size: Math.ceil(limit / 20), groupOf: ({ address, event }) => `${address} ${event?.pubkey}` },
    { size: Math.ceil(limit / 5), groupOf: ({ network, address }) => network ?? address },
  ];
}

/** The latest refusals of all validators. Each holds the whole list, in memory only, and a new one asks the others for it. */
export class Rejections {
  private readonly context: ServiceContext;
  private newestFirst: Rejection[] = [];
  private unshared: Rejection[] = [];
  private places = new Places(NEW_PER_NETWORK);
  private sequence = 0;
  private timer?: NodeJS.Timeout;

  private constructor(context: ServiceContext) {
    this.context = context;
  }

  static async open(context: ServiceContext): Promise<Rejections> {
    const rejections = new Rejections(context);
    await context.bus.subscribe<Rejection[] | 'wanted'>(TOPIC, (heard) => {
      if (heard !== 'wanted') rejections.merge(heard);
      else if (rejections.newestFirst.length > 0) rejections.publish(rejections.newestFirst);
    });
    rejections.publish('wanted');
    return rejections;
  }

  add(action: Rejection['action'], event: NostrEvent | undefined, source: Source, reason: string, rule?: string): void {
    const network = networkOf(source.address);
    if (!this.places.take(network)) return;
    const { bus, config } = this.context;
    const excerpt = event && {
      id: event.id,
      pubkey: event.pubkey,
      kind: event.kind,
      created_at: event.created_at,
      content:
        config.PRIVATE_KINDS.includes(event.kind) || config.AUTHOR_ONLY_KINDS.includes(event.kind)
          ? ''
          : event.content.slice(0, EXCERPT_LENGTH).replace(/[\ud800-\udbff]$/, ''),
    };
    const key = `${bus.address}:${this.sequence++}`;
    const address = withoutCredentials(source.address).slice(0, 200);
    this.unshared.unshift({
      key,
      at: wallClockNow(),
      action,
      reason: reason.slice(0, 500),
      rule,
      origin: source.origin,
      address,
      network: source.origin === 'client' && network !== address ? network : undefined,
      event: excerpt,
    });
    this.timer ??= setTimeout(() => this.share(), SHARE_DELAY).unref();
  }

  list(limit: number): Rejection[] {
    return cutWithShares(this.newestFirst, limit, sharesIn(limit));
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  private share(): void {
    // A copy, since an excerpt would keep its whole event in memory.
    this.merge(structuredClone(this.unshared));
    this.publish(this.unshared);
    this.unshared = [];
    this.places = new Places(NEW_PER_NETWORK);
    this.timer = undefined;
  }

  private publish(payload: Rejection[] | 'wanted'): void {
    this.context.bus.publish(TOPIC, payload).catch(() => {});
  }

  private merge(heard: Rejection[]): void {
    const byKey = new Map([...heard, ...this.newestFirst].map((rejection) => [rejection.key, rejection]));
    const all = [...byKey.values()].sort((a, b) => b.at - a.at);
    this.newestFirst = cutWithShares(all, MAX_REJECTIONS, sharesIn(MAX_REJECTIONS));
  }
}
