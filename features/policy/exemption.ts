import type { Source } from '../../lib/bus/messages.ts';
import type { Config } from '../../lib/config/config.ts';
import type { NostrEvent } from '../../lib/nostr/event.ts';
import { isPlainVanishFor } from '../../lib/nostr/lifecycle.ts';

/**
 * The relay's own events, and a request to vanish from this relay, which NIP-62 says must be honoured. A proxy cannot
 * honour one.
 */
export function isBeyondPolicy(
  event: NostrEvent,
  source: Source,
  config: Pick<Config, 'UPSTREAM_RELAY' | 'RELAY_ALIASES'>,
): boolean {
  return (
    source.origin === 'relay' ||
    (!config.UPSTREAM_RELAY && isPlainVanishFor(event, source.relayUrl, config.RELAY_ALIASES))
  );
}
