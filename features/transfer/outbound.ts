// What may be sent to another relay.
import type { NostrEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import type { Visibility } from '../../lib/nostr/visibility.ts';

/** An anonymous reader's view, plus the private kinds that the operator's filter names. */
export function outboundVisibility(anonymous: Visibility, filter: Filter): Visibility {
  return { ...anonymous, privateKinds: anonymous.privateKinds.filter((kind) => !filter.kinds?.includes(kind)) };
}

/** NIP-70: only its author may publish such an event. Takes `serializeEvent`'s text. */
export function isProtected(json: string): boolean {
  return json.includes('["-"') && (JSON.parse(json) as NostrEvent).tags.some(([name]) => name === '-');
}
