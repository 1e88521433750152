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
/** Once the table is half full, a network with this many domains in it gets no more. */
const DOMAINS_PER_NETWORK = 100;
/** How long a list is used before it is read again, which is how a deleted profile leaves it. */
const FRESH_FOR = 2000;
const INDEX_LAG = 5000;
const MAX_REMEMBERED = 10_000;

/** Shared by the subscriptions to one domain, and kept current for as long as any of them holds it. */
export interface Claimants {
  keys: Set<string>;
  /** `keys` as an array that queries share. Dropped when `keys` changes. */
  listed?: string[];
  reading?: Promise<void>;
  readAt: number;
}

export class Claims {
  private readonly byDomain = new Map<string, { claimants: WeakRef<Claimants>; addedBy: string }>();
  /** The domains in the latest profiles, which the index may not have yet. */
  private recent?: LRUCache<string, { domain?: string }>;
  private readonly secondLooks = new Map<string, NodeJS.Timeout>();
  private readonly read: (domain: string, network: string) => Promise<string[]>;

  constructor(read: (domain: string, network: string) => Promise<string[]>) {
    this.read = read;
  }

  /** Takes in a profile that has just been stored. */
  hear(profile: NostrEvent): void {
    const { pubkey } = profile;
    const { domain } = readableOf(profile);
    this.recent ??= new LRUCache({ max: MAX_REMEMBERED, ttl: INDEX_LAG });
    this.recent.set(pubkey, { domain });
    for (const [name, entry] of this.byDomain) {
      const claimants = entry.claimants.deref();
      if (!claimants) {
        this.byDomain.delete(name);
        continue;
      }
      const { keys } = claimants;
      const { size } = keys;
      if (name !== domain) keys.delete(pubkey);
      else if (size <= MAX_CLAIMANTS) keys.add(pubkey);
      if (keys.size !== size) claimants.listed = undefined;
    }
  }

  /** `network` is that of the client who asks. */
  async of(domain: string, network = ''): Promise<Claimants> {
    const claimants = this.byDomain.get(domain)?.claimants.deref() ?? this.track(domain, network);
    if (monotonicNow() - claimants.readAt > FRESH_FOR) await this.refresh(domain, claimants, network);
    return claimants;
  }

  /** A claim stored just before a subscription began was neither heard nor indexed, so its list is read once more. */
  lookAgain(domain: string, network = ''): void {
    const look = (): void => {
      this.secondLooks.delete(domain);
      const claimants = this.byDomain.get(domain)?.claimants.deref();
      // After a failure the list stays as it is, and the next query reads it.
      if (claimants) this.refresh(domain, claimants, network).catch(() => {});
    };
    if (!this.secondLooks.has(domain)) this.secondLooks.set(domain, setTimeout(look, INDEX_LAG).unref());
  }

  stop(): void {
    for (const timer of this.secondLooks.values()) clearTimeout(timer);
  }

  private track(domain: string, network: string): Claimants {
    if (this.byDomain.size >= MAX_DOMAINS / 2) {
      let own = 0;
      for (const [name, { claimants, addedBy }] of this.byDomain) {
        if (!claimants.deref()) this.byDomain.delete(name);
        else if (addedBy === network) own++;
      }
      const { size } = this.byDomain;
      if (size >= MAX_DOMAINS || (size >= MAX_DOMAINS / 2 && own >= DOMAINS_PER_NETWORK)) {
        throw new Refusal('rate-limited', 'too many domains are being searched');
      }
    }
    const claimants: Claimants = { keys: new Set(), readAt: 0 };
    this.byDomain.set(domain, { claimants: new WeakRef(claimants), addedBy: network });
    return claimants;
  }

  private refresh(domain: string, claimants: Claimants, network: string): Promise<void> {
    claimants.reading ??= this.readInto(claimants, domain, network).finally(() => {
      claimants.reading = undefined;
    });
    return claimants.reading;
  }

  private async readInto(claimants: Claimants, domain: string, network: string): Promise<void> {
    const keys = new Set(await this.read(domain, network));
    for (const [pubkey, claim] of this.recent?.entries() ?? []) {
      if (claim.domain === domain) keys.add(pubkey);
      else keys.delete(pubkey);
    }
    claimants.keys = keys;
    claimants.listed = undefined;
    claimants.readAt = monotonicNow();
  }
}
