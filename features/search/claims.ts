// A gateway's knowledge of which keys claim the domains that its clients search.
import { LRUCache } from 'lru-cache';
import { monotonicNow } from '../../lib/clock.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import { readableOf } from '../../lib/search/readable.ts';

/** They all go into one filter's `authors`. */
export const MAX_CLAIMANTS = 20_000;
/** Each new profile costs one step for each. */
const MAX_DOMAINS = 2000;
/** How long a list is used before it is read again, which is how a deleted profile leaves it. */
const FRESH_FOR = 2000;
const INDEX_LAG = 5000;
const MAX_REMEMBERED = 10_000;

/** Shared by the subscriptions to one domain, and kept current for as long as any of them holds it. */
export interface Claimants {
  keys: Set<string>;
  reading?: Promise<void>;
  readAt: number;
}

export class Claims {
  private readonly byDomain = new Map<string, WeakRef<Claimants>>();
  /** The domains in the latest profiles, which the index may not have yet. */
  private recent?: LRUCache<string, { domain?: string }>;
  private readonly secondLooks = new Map<string, NodeJS.Timeout>();
  private readonly read: (domain: string) => Promise<string[]>;

  constructor(read: (domain: string) => Promise<string[]>) {
    this.read = read;
  }

  /** Takes in a profile that has just been stored. */
  hear(profile: NostrEvent): void {
    const { pubkey } = profile;
    const { domain } = readableOf(profile);
    this.recent ??= new LRUCache({ max: MAX_REMEMBERED, ttl: INDEX_LAG });
    this.recent.set(pubkey, { domain });
    for (const [name, reference] of this.byDomain) {
      const keys = reference.deref()?.keys;
      if (!keys) this.byDomain.delete(name);
      else if (name !== domain) keys.delete(pubkey);
      else if (keys.size <= MAX_CLAIMANTS) keys.add(pubkey);
    }
  }

  async of(domain: string): Promise<Claimants> {
    const claimants = this.byDomain.get(domain)?.deref() ?? this.track(domain);
    if (monotonicNow() - claimants.readAt > FRESH_FOR) await this.refresh(domain, claimants);
    return claimants;
  }

  /** A claim stored just before a subscription began was neither heard nor indexed, so its list is read once more. */
  lookAgain(domain: string): void {
    const look = (): void => {
      this.secondLooks.delete(domain);
      const claimants = this.byDomain.get(domain)?.deref();
      // After a failure the list stays as it is, and the next query reads it.
      if (claimants) this.refresh(domain, claimants).catch(() => {});
    };
    if (!this.secondLooks.has(domain)) this.secondLooks.set(domain, setTimeout(look, INDEX_LAG).unref());
  }

  stop(): void {
    for (const timer of this.secondLooks.values()) clearTimeout(timer);
  }

  private track(domain: string): Claimants {
    if (this.byDomain.size >= MAX_DOMAINS) {
      for (const [name, reference] of this.byDomain) if (!reference.deref()) this.byDomain.delete(name);
      if (this.byDomain.size >= MAX_DOMAINS) throw new Refusal('rate-limited', 'too many domains are being searched');
    }
    const claimants: Claimants = { keys: new Set(), readAt: 0 };
    this.byDomain.set(domain, new WeakRef(claimants));
    return claimants;
  }

  private refresh(domain: string, claimants: Claimants): Promise<void> {
    claimants.reading ??= this.readInto(claimants, domain).finally(() => {
      claimants.reading = undefined;
    });
    return claimants.reading;
  }

  private async readInto(claimants: Claimants, domain: string): Promise<void> {
    const keys = new Set(await this.read(domain));
    for (const [pubkey, claim] of this.recent?.entries() ?? []) {
      if (claim.domain === domain) keys.add(pubkey);
      else keys.delete(pubkey);
    }
    claimants.keys = keys;
    claimants.readAt = monotonicNow();
  }
}
