// Repeated violations become temporary bans, and repeated bans a permanent one.
import { isIP } from 'node:net';
import type { Source } from '../../lib/bus/messages.ts';
import { wallClockNow } from '../../lib/clock.ts';
import { networkOf } from '../../lib/limits/addresses.ts';
import { isFresh, isSentByAuthor } from '../../lib/limits/authors.ts';
import { RateLimiter } from '../../lib/limits/rate-limiter.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { isEphemeral } from '../../lib/nostr/kinds.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import { Places } from '../../lib/shares.ts';
import type { StateStore } from '../../lib/store/store.ts';
import { type BanRequest, ban } from '../access/public.ts';
import type { StrikeOptions } from './policy.ts';
import { takeSlot } from './slots.ts';
import { queryEvents } from './store-query.ts';

/** Strikes live on the bus for their short window. Bans so far live in the store, and so outlast a restart. */
interface Offender {
  version: 1;
  bans: number;
  bannedAt: number;
  forgetAt: number;
}

interface Strike {
  /** Names the target's count for this rule. */
  key: string;
  target: BanRequest['target'];
  rule: string;
  options: StrikeOptions;
  event: Pick<NostrEvent, 'id' | 'kind'>;
  network: string;
  at: number;
}

const COLLECTION = 'policy-offenders';
const WAITING_PER_NETWORK = 1000;
/** Keys cost nothing, and every worker holds every ban in memory. */
const BANS_PER_NETWORK = { perSecond: 100 / 3600, burst: 100 };
/** For as long as an event can be fresh. */
const ACCEPTANCE_MEMORY = 240_000;
/** Events that were on their way when a ban fell do not start the next count. */
const SETTLING = 1000;

export class Strikes {
  private readonly context: StoreContext;
  private readonly turns = new Map<string, { last: Promise<void>; count: number }>();
  private readonly places = new Places(WAITING_PER_NETWORK);
  private readonly bans: RateLimiter;

  private constructor(context: StoreContext, bans: RateLimiter) {
    this.context = context;
    this.bans = bans;
  }

  static async open(context: StoreContext): Promise<Strikes> {
    return new Strikes(context, await RateLimiter.open(context.bus, 'policy-bans', BANS_PER_NETWORK));
  }

  /** Works in the background, one strike at a time for each offender. */
  count(rule: string, options: StrikeOptions, event: NostrEvent, source: Source): void {
    const target = targetOf(options, event, source);
    if (!target) return;
    const key = `${Object.values(target).join(' ')} ${rule}`;
    const network = networkOf(source.address);
    const turn = this.turns.get(key) ?? { last: Promise.resolve(), count: 0 };
    if (turn.count >= options.limit || !this.places.take(network)) return;
    const { id, kind } = event;
    const strike = { key, target, rule, options, event: { id, kind }, network, at: wallClockNow() };
    turn.count++;
    turn.last = turn.last
      .then(() => this.record(strike))
      .catch((err: unknown) => this.context.log.warn({ err, rule }, 'could not count a strike'))
      .finally(() => {
        this.places.release(network);
        if (--turn.count === 0) this.turns.delete(key);
      });
    this.turns.set(key, turn);
  }

  /** Hears of each event that passed the rules. The store remembers those that are not ephemeral. */
  noteAccepted(event: NostrEvent): void {
    if (!isEphemeral(event.kind)) return;
    this.context.bus.claim(`accepted:${event.id}`, 'accepted', ACCEPTANCE_MEMORY).catch(() => {});
  }

  close(): void {
    this.bans.close();
  }

  /** Whoever reads from the relay can send such an event again, in a way that breaks a rule. */
  private async wasAccepted({ id, kind }: Strike['event']): Promise<boolean> {
    const { store, bus } = this.context;
    if (isEphemeral(kind)) return !(await bus.claim(`accepted:${id}`, 'refused', 1));
    return (await queryEvents(store, [{ ids: [id], limit: 1 }])).length > 0;
  }

  private async record({ key, target, rule, options, event, network, at }: Strike): Promise<void> {
    if ('from' in target && (await this.wasAccepted(event))) return;
    const { store, bus, log } = this.context;
    const past = await store.state.get<Offender>(COLLECTION, key);
    if (past && past.version !== 1) throw new Error('the record of this offender is from a newer release');
    // A ban that is dated in the future shows that a clock was set back, which must not stop the counting.
    if (past && at < past.bannedAt + SETTLING && past.bannedAt < wallClockNow() + SETTLING) return;
    const round = `strike:${key}:${past?.bannedAt ?? 0}`;
    if ((await takeSlot(bus, round, options.limit - 1, event.id, options.within)) < options.limit) return;
    // Several workers may see the last strike, and only one may count the ban.
    if (!(await bus.claim(`${round}:ban`, bus.address, 30_000))) return;
    if ('pubkey' in target && !this.bans.take(network)) return;
    const bans = past && past.forgetAt > at ? past.bans : 0;
    const seconds = bans >= options.permanent_after ? undefined : Math.ceil(options.ban / 1000);
    const reason = `broke the rule "${rule}"${options.limit > 1 ? ` ${options.limit} times` : ''}`;
    await ban(this.context, { target, reason, by: 'policy', seconds });
    // After a permanent ban the count starts again, so that an admin's pardon is a clean slate.
    const value: Offender = {
      version: 1,
      bans: seconds ? bans + 1 : 0,
      bannedAt: at,
      forgetAt: at + options.ban + options.forget_after,
    };
    await store.state.put(COLLECTION, [{ key, value }]);
    log.info({ rule, ...target, seconds }, 'banned after repeated violations');
  }
}

/** Without its author's AUTH an event may come from anyone, so the key then answers for it only at that address. */
function targetOf({ by }: StrikeOptions, event: NostrEvent, source: Source): BanRequest['target'] | undefined {
  const { origin, address } = source;
  if (origin !== 'client') return undefined;
  if (by === 'pubkey' && isSentByAuthor(event, source)) return { pubkey: event.pubkey };
  if (isIP(address) === 0) return undefined;
  if (by === 'ip') return { ip: networkOf(address) };
  return isFresh(event) ? { pubkey: event.pubkey, from: networkOf(address) } : undefined;
}

/** Drops the records of those who have behaved since. */
export async function forgetOffenders(state: StateStore): Promise<void> {
  for (let after: string | undefined; ; ) {
    const page = await state.list<Offender>(COLLECTION, { after, limit: 500 });
    if (page.length === 0) return;
    const stale = page.filter(({ value }) => value.forgetAt <= wallClockNow()).map(({ key }) => key);
    if (stale.length > 0) await state.delete(COLLECTION, stale);
    after = page.at(-1)?.key;
  }
}
