import { LRUCache } from 'lru-cache';
import type { Source } from '../../../lib/bus/messages.ts';
import { AddressSet } from '../../../lib/limits/addresses.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import { type NostrEvent, nowInSeconds } from '../../../lib/nostr/event.ts';
import { isTrusted, OVER_LIMIT, openLimiter } from '../limits.ts';
import type { AccessContext } from './context.ts';

export interface AuthorLimits {
  /** A reason if the event is one too many. */
  check(event: NostrEvent, source: Source): string | undefined;
  close(): void;
}

const FRESH_SECONDS = 600;
const REMEMBERED_EVENTS = 20_000;

/**
 * Limits on verified events by author. Anyone can send copies of an author's events, and that must not silence the
 * author: a recent event is charged once, and old ones draw on an allowance of their own.
 */
export async function openAuthorLimits({ bus, config, rules }: AccessContext): Promise<AuthorLimits | undefined> {
  if (!config.RATE_LIMITS) return undefined;
  const overall = await openLimiter(bus, 'events-by-author', config.RATE_EVENTS_PER_PUBKEY);
  const byKind = await Promise.all(
    (config.RATE_EVENTS_PER_KIND ?? []).map(async (rate) => {
      return { ...rate, limiter: await RateLimiter.open(bus, `events-by-kind:${rate.from}-${rate.to}`, rate) };
    }),
  );
  const exemptAddresses = new AddressSet(config.RATE_EXEMPT_IPS ?? []);
  const charged = new LRUCache<string, true>({ maxSize: REMEMBERED_EVENTS, sizeCalculation: () => 1 });

  return {
    check(event, source) {
      if (source.origin !== 'client' || exemptAddresses.has(source.address)) return undefined;
      if (config.RATE_EXEMPT_ALLOWED && isTrusted(rules, event.pubkey)) return undefined;
      if (charged.has(event.id)) return undefined;
      const isFresh = event.created_at > nowInSeconds() - FRESH_SECONDS || source.keys.includes(event.pubkey);
      const key = isFresh ? event.pubkey : `old:${event.pubkey}`;
      const ofKind = byKind.find(({ from, to }) => from <= event.kind && event.kind <= to);
      if (ofKind && !ofKind.limiter.take(key)) return OVER_LIMIT.kindEvents;
      if (overall && !overall.take(key)) return OVER_LIMIT.authorEvents;
      charged.set(event.id, true);
      return undefined;
    },
    close() {
      overall?.close();
      for (const { limiter } of byKind) limiter.close();
    },
  };
}
