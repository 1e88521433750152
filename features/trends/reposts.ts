// A repost carries a copy of its event, which can stand in for an event that the relay does not hold.
import { isSigned, parseEmbedded } from '../../lib/embedded-event.ts';
import { type NostrEvent, newestFirst } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { addressOf, deletionTargetsOf, isExpired } from '../../lib/nostr/lifecycle.ts';
import { isVisible } from '../../lib/nostr/visibility.ts';
import { lookUp, type Reader, versionsAt } from './look-up.ts';
import type { RunOptions } from './references.ts';

const REPOST_KINDS = [6, 16];

/** Takes out what its author has asked to delete or has replaced, since that may be why it is not stored. */
async function dropWithdrawn(store: Reader, copies: Map<string, NostrEvent>, options: RunOptions): Promise<void> {
  const authors = [...new Set(Array.from(copies.values(), ({ pubkey }) => pubkey))];
  const addresses = [...copies.values()].flatMap((copy) => addressOf(copy) ?? []);
  const filters: Filter[] = [
    { kinds: [Kind.Deletion], authors, '#e': [...copies.keys()] },
    { kinds: [Kind.Deletion], authors, '#a': addresses },
    { kinds: [Kind.Vanish], authors },
  ];
  for (const filter of filters) {
    for await (const request of lookUp(store, filter, options)) {
      const targets = deletionTargetsOf(request);
      const covers = (copy: NostrEvent): boolean =>
        targets.ids.includes(copy.id) ||
        (copy.created_at <= request.created_at &&
          (request.kind === Kind.Vanish || targets.addresses.includes(addressOf(copy) ?? '')));
      for (const copy of copies.values()) if (copy.pubkey === request.pubkey && covers(copy)) copies.delete(copy.id);
    }
  }
  for await (const version of versionsAt(store, addresses, options)) {
    for (const copy of copies.values()) {
      if (addressOf(copy) === addressOf(version) && newestFirst(version, copy) < 0) copies.delete(copy.id);
    }
  }
}

/** The signed copies of these events. */
export async function findReposted(store: Reader, ids: string[], options: RunOptions): Promise<NostrEvent[]> {
  if (ids.length === 0) return [];
  const missing = new Set(ids);
  const copies = new Map<string, NostrEvent>();
  for await (const repost of lookUp(store, { kinds: REPOST_KINDS, '#e': ids }, options)) {
    const copy = isVisible(repost, options.visibility) ? parseEmbedded(repost.content) : undefined;
    if (!copy || !missing.has(copy.id) || !isSigned(copy)) continue;
    if (!isExpired(copy, options.now)) copies.set(copy.id, copy);
    missing.delete(copy.id);
    if (missing.size === 0) break;
  }
  if (copies.size > 0) await dropWithdrawn(store, copies, options);
  return [...copies.values()];
}
