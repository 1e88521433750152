import type { Source } from '../../../lib/bus/messages.ts';
import { AddressSet } from '../../../lib/limits/addresses.ts';
import { chargeAuthor, OR_AUTHENTICATE } from '../../../lib/limits/authors.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import { isTrusted, OVER_LIMIT, openLimiter } from '../limits.ts';
import type { AccessContext } from './context.ts';

export interface AuthorLimits {
  /** A reason if the event is one too many. */
  check(event: NostrEvent, source: Source): string | undefined;
  close(): void;
}

function charge(
  limiter: RateLimiter | undefined,
  event: NostrEvent,
  source: Source,
  reason: string,
): string | undefined {
  const overrun = limiter && chargeAuthor(limiter, event, source);
  // With this ending the reason is none of OVER_LIMIT, so it earns the sender no strike.
  return overrun === 'others' ? `${reason} ${OR_AUTHENTICATE}` : overrun && reason;
}

/** Limits on verified events by author. */
export async function openAuthorLimits({ bus, config, rules }: AccessContext): Promise<AuthorLimits | undefined> {
  if (!config.RATE_LIMITS) return undefined;
  const overall = await openLimiter(bus, 'events-by-author', config.RATE_EVENTS_PER_PUBKEY);
  const byKind = await Promise.all(
    (config.RATE_EVENTS_PER_KIND ?? []).map(async (rate) => {
      return { ...rate, limiter: await RateLimiter.open(bus, `events-by-kind:${rate.from}-${rate.to}`, rate) };
    }),
  );
  const exemptAddresses = new AddressSet(config.RATE_EXEMPT_IPS ?? []);

  return {
    check(event, source) {
      if (source.origin !== 'client' || exemptAddresses.has(source.address)) return undefined;
      if (config.RATE_EXEMPT_ALLOWED && isTrusted(rules, event.pubkey)) return undefined;
      const ofKind = byKind.find(({ from, to }) => from <= event.kind && event.kind <= to);
      return (
        charge(ofKind?.limiter, event, source, OVER_LIMIT.kindEvents) ??
        charge(overall, event, source, OVER_LIMIT.authorEvents)
      );
    },
    close() {
      overall?.close();
      for (const { limiter } of byKind) limiter.close();
    },
  };
}
