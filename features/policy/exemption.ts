import type { Source } from '../../lib/bus/messages.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { isPlainVanishFor } from '../../lib/nostr/lifecycle.ts';

/**
 * The relay's own events, and a request to vanish from this relay, which NIP-62 says must be honoured. A proxy cannot
 * honour one.
 */
export function isBeyondPolicy(event: NostrEvent, source: Source, isProxy = false): boolean {
  return source.origin === 'relay' || (!isProxy && isPlainVanishFor(event, source.relayUrl));
}
