// Repeated violations become temporary bans, and repeated bans a permanent one.
import { isIP } from 'node:net';
import type { Source } from '../../lib/bus/messages.ts';
import { wallClockNow } from '../../lib/clock.ts';
import { networkOf } from '../../lib/limits/addresses.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import type { StateStore } from '../../lib/store/store.ts';
import { ban } from '../access/public.ts';
import { mayBeReplay } from './exemption.ts';
import type { StrikeOptions } from './policy.ts';
import { takeSlot } from './slots.ts';

/** Strikes live on the bus for their short window. Bans so far live in the store, and so outlast a restart. */
interface Offender {
  version: 1;
  bans: number;
  bannedAt: number;
  forgetAt: number;
}

const COLLECTION = 'policy-offenders';
const MAX_WAITING = 1000;
/** Events that were on their way when a ban fell do not start the next count. */
const SETTLING = 1000;

export class Strikes {
  private readonly context: StoreContext;
  private readonly turns = new Map<string, { last: Promise<void>; count: number }>();

  constructor(context: StoreContext) {
    this.context = context;
  }

  /** Works in the background, one strike at a time for each offender. */
  count(rule: string, options: StrikeOptions, event: NostrEvent, source: Source): void {
    const target = targetOf(options, event, source);
    if (!target) return;
    const key = `${target} ${rule}`;
    const turn = this.turns.get(key) ?? { last: Promise.resolve(), count: 0 };
    if (turn.count >= options.limit || (turn.count === 0 && this.turns.size >= MAX_WAITING)) return;
    const [at, id] = [wallClockNow(), event.id];
    turn.count++;
    turn.last = turn.last
      .then(() => this.record(key, target, rule, options, id, at))
      .catch((err: unknown) => this.context.log.warn({ err, rule }, 'could not count a strike'))
      .finally(() => --turn.count === 0 && this.turns.delete(key));
    this.turns.set(key, turn);
  }

  private async record(
    key: string,
    target: string,
    rule: string,
    options: StrikeOptions,
    id: string,
    at: number,
  ): Promise<void> {
    const { store, bus, log } = this.context;
    const past = await store.state.get<Offender>(COLLECTION, key);
    if (past && past.version !== 1) throw new Error('the record of this offender is from a newer release');
    // A ban that is dated in the future shows that a clock was set back, which must not stop the counting.
    if (past && at < past.bannedAt + SETTLING && past.bannedAt < wallClockNow() + SETTLING) return;
    const round = `strike:${key}:${past?.bannedAt ?? 0}`;
    if ((await takeSlot(bus, round, options.limit - 1, id, options.within)) < options.limit) return;
    // Several workers may see the last strike, and only one may count the ban.
    if (!(await bus.claim(`${round}:ban`, bus.address, 30_000))) return;
    const bans = past && past.forgetAt > at ? past.bans : 0;
    const seconds = bans >= options.permanent_after ? undefined : Math.ceil(options.ban / 1000);
    const reason = `broke the rule "${rule}"${options.limit > 1 ? ` ${options.limit} times` : ''}`;
    await ban(this.context, {
      target: options.by === 'ip' ? { ip: target } : { pubkey: target },
      reason,
      by: 'policy',
      seconds,
    });
    // After a permanent ban the count starts again, so that an admin's pardon is a clean slate.
    const value: Offender = {
      version: 1,
      bans: seconds ? bans + 1 : 0,
      bannedAt: at,
      forgetAt: at + options.ban + options.forget_after,
    };
    await store.state.put(COLLECTION, [{ key, value }]);
    log.info({ rule, target, seconds }, 'banned after repeated violations');
  }
}

function targetOf({ by }: StrikeOptions, event: NostrEvent, source: Source): string | undefined {
  const { origin, address } = source;
  if (origin !== 'client') return undefined;
  if (by === 'ip') return isIP(address) === 0 ? undefined : networkOf(address);
  return mayBeReplay(event, source) ? undefined : event.pubkey;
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
