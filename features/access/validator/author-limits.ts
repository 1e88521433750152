import type { Pacing, Source } from '../../../lib/bus/messages.ts';
import { AddressSet } from '../../../lib/limits/addresses.ts';
import { type Buckets, chargeAuthor, OR_AUTHENTICATE } from '../../../lib/limits/authors.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import type { NostrEvent } from '../../../lib/nostr/event.ts';
import type { Verdict } from '../../../lib/service/validator-feature.ts';
import { isTrusted, OVER_LIMIT, openLimiter } from '../limits.ts';
import type { AccessContext } from './context.ts';

export interface AuthorLimits {
  /** A refusal if the event is one too many, or a wait if it is only early. */
  check(event: NostrEvent, source: Source, pacing: Pacing): Verdict;
  close(): void;
}

function charge(limiter: RateLimiter, event: NostrEvent, source: Source, patience: number, reason: string): Verdict {
  let wait = 0;
  const buckets: Buckets = {
    hasReceipt: (receipt) => limiter.hasReceipt(receipt),
    take(key, cost, receipt) {
      const needed = limiter.reserve(key, patience, cost, receipt);
      wait = Math.max(wait, needed ?? 0);
      return needed !== undefined;
    },
  };
  const overrun = chargeAuthor(buckets, event, source);
  // With this ending the reason is none of OVER_LIMIT, so it earns the sender no strike.
  if (overrun) return { accepted: false, reason: overrun === 'others' ? `${reason} ${OR_AUTHENTICATE}` : reason };
  return wait > 0 ? { accepted: false, reason, wait } : undefined;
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
    check(event, source, { waited, isCharged }) {
      if (isCharged || source.origin !== 'client' || exemptAddresses.has(source.address)) return undefined;
      if (config.RATE_EXEMPT_ALLOWED && isTrusted(rules, event.pubkey)) return undefined;
      const patience = waited === undefined ? 0 : Math.max(0, config.RATE_MAX_WAIT * 1000 - waited);
      const ofKind = byKind.find(({ from, to }) => from <= event.kind && event.kind <= to);
      const forKind = ofKind && charge(ofKind.limiter, event, source, patience, OVER_LIMIT.kindEvents);
      if (forKind && !forKind.wait) return forKind;
      const forAll = overall && charge(overall, event, source, patience, OVER_LIMIT.authorEvents);
      if (!forKind || !forAll) return forKind ?? forAll;
      // A refusal outweighs a wait, and a longer wait a shorter one.
      return forAll.wait && forAll.wait < (forKind.wait ?? 0) ? forKind : forAll;
    },
    close() {
      overall?.close();
      for (const { limiter } of byKind) limiter.close();
    },
  };
}
