// NIP-48: the protocol from which an event was bridged.
import type { NostrEvent } from '../nostr/event.ts';
import { Marker } from './markers.ts';
import { joinedWordsOf } from './words.ts';

/** What a search calls the events that were not bridged. They have no marker. */
export const NATIVE = 'nostr';
export const LISTED_PROTOCOLS: readonly string[] = ['activitypub', 'atproto', 'rss', 'web'];

/** By the first `proxy` tag. */
export function protocolMarkersOf(event: NostrEvent): string[] {
  const tag = event.tags.find((each) => each[0] === 'proxy');
  const protocol = tag ? joinedWordsOf(tag[2] ?? '') : NATIVE;
  if (protocol === NATIVE) return [];
  const marker = Marker.protocol(protocol);
  return LISTED_PROTOCOLS.includes(protocol) ? [marker] : [marker, Marker.unlistedProtocol];
}

/** Every event that was bridged from another protocol than these has one of the markers. */
export function markersOfOtherProtocols(protocols: readonly string[]): string[] {
  const others = LISTED_PROTOCOLS.filter((protocol) => !protocols.includes(protocol));
  return [...others.map(Marker.protocol), Marker.unlistedProtocol];
}
