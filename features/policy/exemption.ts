import type { Source } from '../../lib/bus/messages.ts';
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { isPlainVanishFor } from '../../lib/nostr/lifecycle.ts';

/** The relay's own events, and a request to vanish from this relay, which NIP-62 says must be honoured. */
export function isBeyondPolicy(event: NostrEvent, source: Source): boolean {
  return source.origin === 'relay' || isPlainVanishFor(event, source.relayUrl);
}

const FRESH_SECONDS = 120;

/** Anyone can send an author's old event again, so such an event says nothing of how its author behaves now. */
export function mayBeReplay(event: NostrEvent, source: Source): boolean {
  return nowInSeconds() - event.created_at > FRESH_SECONDS && !source.keys.includes(event.pubkey);
}
