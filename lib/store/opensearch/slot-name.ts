// Which slot holds what. A slot's key is its document's `_id`.
import type { NostrEvent } from '../../nostr/event.ts';
import { addressOf, deletersOf } from '../../nostr/lifecycle.ts';
import { addressDigest, digest } from '../digest.ts';
import type { Tombstone } from '../store.ts';

/** Names a slot, and says what it could hold, so that a reader can tell which filters it concerns. */
export interface SlotName {
  key: string;
  pubkey: string;
  /** Only an address's slot has a kind. */
  kind?: number;
}

/** The author is part of the name, so someone else's deletion lands in a slot that the event never uses. */
export function idSlot(id: string, pubkey: string): SlotName {
  return { key: digest(`e${id}${pubkey}`), pubkey };
}

export function addressSlot(address: string): SlotName {
  const [kind, pubkey = ''] = address.split(':', 2);
  return { key: addressDigest(address), pubkey, kind: Number(kind) };
}

export function vanishSlot(pubkey: string): SlotName {
  return { key: digest(`v${pubkey}`), pubkey };
}

export function slotOfEvent(event: NostrEvent): SlotName {
  const address = addressOf(event);
  if (address !== undefined) return addressSlot(address);
  if (deletersOf(event).length > 0) return idSlot(event.id, event.pubkey);
  return { key: digest(`u${event.id}`), pubkey: event.pubkey };
}

export function slotOfTombstone(tombstone: Tombstone): SlotName {
  if (tombstone.type === 'id') return idSlot(tombstone.id, tombstone.pubkey);
  return tombstone.type === 'address' ? addressSlot(tombstone.address) : vanishSlot(tombstone.pubkey);
}
