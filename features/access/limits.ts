// What the gateways' and the validators' rate limits share.
import type { Bus } from '../../lib/bus/bus.ts';
import type { Rate } from '../../lib/limits/rate.ts';
import { RateLimiter } from '../../lib/limits/rate-limiter.ts';
import type { Rules } from './rules.ts';

/** The reasons that blame a client. Any other `rate-limited:` may mean that the relay is busy, and is no strike. */
export const OVER_LIMIT = {
  connectionEvents: 'rate-limited: too many events on this connection, slow down',
  addressEvents: 'rate-limited: too many events from your address, slow down',
  authorEvents: 'rate-limited: too many events from this pubkey, slow down',
  kindEvents: 'rate-limited: too many events of this kind from this pubkey, slow down',
  connectionQueries: 'rate-limited: too many queries on this connection, slow down',
  addressQueries: 'rate-limited: too many queries from your address, slow down',
  keyQueries: 'rate-limited: too many queries from this pubkey, slow down',
} as const;

export async function openLimiter(bus: Bus, name: string, rate: Rate | false): Promise<RateLimiter | undefined> {
  return rate ? RateLimiter.open(bus, name, rate) : undefined;
}

/** Whom RATE_EXEMPT_ALLOWED exempts. Members are not among them, since an invite is easier to come by. */
export function isTrusted(rules: Rules, pubkey: string): boolean {
  return (rules.isAllowed(pubkey) || rules.isAdmin(pubkey)) && !rules.isBanned(pubkey);
}
