import { hasValidId, type NostrEvent, parseEvent } from './nostr/event.ts';
import { loadVerifier, type Verifier } from './verifier.ts';

let verifier: Verifier | undefined;

/** The event that another carries as JSON, as a repost or a zap receipt does. Its signature is yet to be checked. */
export function parseEmbedded(json: string | undefined): NostrEvent | undefined {
  try {
    return json ? parseEvent(JSON.parse(json)) : undefined;
  } catch {
    return undefined;
  }
}

export function isSigned(event: NostrEvent): boolean {
  verifier ??= loadVerifier('auto');
  return hasValidId(event) && verifier.verify(event.sig, event.id, event.pubkey);
}
