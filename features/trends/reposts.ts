// A repost carries a copy of its event, which can stand in for an event that the relay does not hold.
import { isSigned, parseEmbedded } from '../../lib/embedded-event.ts';
import { type NostrEvent, tagValues } from '../../lib/nostr/event.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { addressOf, isExpired } from '../../lib/nostr/lifecycle.ts';
import { isVisible } from '../../lib/nostr/visibility.ts';
import { lookUp, type Reader } from './look-up.ts';
import type { RunOptions } from './references.ts';

const REPOST_KINDS = [6, 16];

/** Takes out what its author has asked to delete, since that may be why it is not stored. */
async function dropDeleted(store: Reader, copies: Map<string, NostrEvent>, options: RunOptions): Promise<void> {
  const authors = [...new Set(Array.from(copies.values(), ({ pubkey }) => pubkey))];
  for await (const request of lookUp(store, { kinds: [Kind.Deletion], authors, '#e': [...copies.keys()] }, options)) {
    for (const id of tagValues(request, 'e')) if (copies.get(id)?.pubkey === request.pubkey) copies.delete(id);
  }
  for await (const request of lookUp(store, { kinds: [Kind.Vanish], authors }, options)) {
    for (const { id, pubkey, created_at } of copies.values()) {
      if (pubkey === request.pubkey && created_at <= request.created_at) copies.delete(id);
    }
  }
}

/** The signed copies of these events. An event with an address is left out, since a later version may replace it. */
export async function findReposted(store: Reader, ids: string[], options: RunOptions): Promise<NostrEvent[]> {
  if (ids.length === 0) return [];
  const missing = new Set(ids);
  const copies = new Map<string, NostrEvent>();
  for await (const repost of lookUp(store, { kinds: REPOST_KINDS, '#e': ids }, options)) {
    const copy = isVisible(repost, options.visibility) ? parseEmbedded(repost.content) : undefined;
    if (!copy || !missing.has(copy.id) || !isSigned(copy)) continue;
    if (addressOf(copy) === undefined && !isExpired(copy, options.now)) copies.set(copy.id, copy);
    missing.delete(copy.id);
    if (missing.size === 0) break;
  }
  if (copies.size > 0) await dropDeleted(store, copies, options);
  return [...copies.values()];
}
