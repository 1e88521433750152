// Stands in for the relay while `rookery policy` tries a file. It writes nothing.
import { LRUCache } from 'lru-cache';
import type { Config } from '../../lib/config/config.ts';
import { type Rate, spend } from '../../lib/limits/rate.ts';
import type { Logger } from '../../lib/log.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import type { Store } from '../../lib/store/store.ts';
import { hasRoots, type Ranks } from '../../lib/trust/ranks.ts';
import { loadRules, type Rules } from '../access/public.ts';
import { ranksForCommand } from '../ranking/public.ts';
import type { Limiter, PolicyHost } from './policy.ts';
import { queryEvents, withoutBanned } from './store-query.ts';

const bounded = <T extends NonNullable<unknown>>(): LRUCache<string, T> =>
  new LRUCache({ maxSize: 200_000, sizeCalculation: () => 1 });

export class TrialHost implements PolicyHost {
  readonly log: Logger;
  /** A file that is only checked may be meant for a relay with other settings. */
  hasRoots = true;
  private loadRanks?: () => Promise<Ranks | undefined>;
  private loadedRanks?: Promise<Ranks | undefined>;
  private readonly store?: Store;
  private access?: Rules;
  private readonly claims = bounded<{ owner: string; at: number }>();
  /** Earlier events of the file, by id and by a profile's author. */
  private readonly earlier = new LRUCache<string, NostrEvent>({
    maxSize: 64 * 1024 * 1024,
    sizeCalculation: ({ content, tags }) => 400 + content.length + 150 * tags.length,
  });
  /** Each event arrives at its own `created_at`, or rates would measure only how fast the file is read. */
  private now = 0;

  constructor(log: Logger, store?: Store) {
    this.log = log;
    this.store = store;
  }

  async loadAccess(config: Config): Promise<void> {
    const { store } = this;
    this.hasRoots = hasRoots(config);
    if (!store) return;
    this.access = await loadRules(store, config);
    const bans = this.access.visibilityFor([]);
    this.loadRanks = () => ranksForCommand(store, config, bans);
  }

  /** Loaded when a rule first asks, since they may have to be computed. */
  ranks(): Promise<Ranks | undefined> | undefined {
    this.loadedRanks ??= this.loadRanks?.();
    return this.loadedRanks;
  }

  arrive(event: NostrEvent): void {
    this.now = event.created_at * 1000;
    this.earlier.set(event.id, event);
    if (event.kind === Kind.Profile) this.earlier.set(`profile ${event.pubkey}`, event);
  }

  async query(filters: Filter[]): Promise<NostrEvent[]> {
    const [{ ids, kinds, authors } = {}] = filters;
    const known = this.earlier.get(ids?.[0] ?? (kinds?.[0] === Kind.Profile ? `profile ${authors?.[0]}` : ''));
    return known
      ? [known]
      : this.store
        ? queryEvents(this.store, filters, this.access && withoutBanned(this.access))
        : [];
  }

  async claim(key: string, owner: string, ttl: number): Promise<boolean> {
    const held = this.claims.get(key);
    if (held && held.owner !== owner && Math.abs(this.now - held.at) < ttl) return false;
    this.claims.set(key, { owner, at: this.now });
    return true;
  }

  async limiter(_: string, rate: Rate): Promise<Limiter> {
    const buckets = bounded<{ fullAt: number; clock: number; last: number }>();
    const receipts = bounded<true>();
    const take = (key: string, cost = 1, receipt?: number): boolean => {
      const bucket = buckets.get(key) ?? { fullAt: 0, clock: 0, last: this.now };
      // Only the gaps count, so a file that runs newest first works too.
      const clock = bucket.clock + Math.abs(this.now - bucket.last);
      const fullAt = spend(rate, bucket.fullAt, clock, cost);
      buckets.set(key, { fullAt: fullAt ?? bucket.fullAt, clock, last: this.now });
      if (fullAt !== undefined && receipt !== undefined) receipts.set(String(receipt), true);
      return fullAt !== undefined;
    };
    return { take, hasReceipt: (receipt) => receipts.has(String(receipt)), close: () => buckets.clear() };
  }

  isAllowed(pubkey: string): boolean {
    return this.access?.isInsider(pubkey) ?? false;
  }
}
