// The markers that an event has whatever its words are, so that testing for them needs no text to be split.
import type { NostrEvent } from '../nostr/event.ts';
import { Marker } from './markers.ts';
import { Media, mediaOf } from './media.ts';
import { protocolMarkersOf } from './protocols.ts';

const FIXED: readonly string[] = [Marker.nsfw, Marker.media, Marker.video, Marker.unlistedProtocol];

export const isFacet = (token: string): boolean => FIXED.includes(token) || token.startsWith(Marker.protocol(''));

const isWarning = (tag: readonly string[]): boolean =>
  tag[0] === 'content-warning' || (tag[0] === 'L' && tag[1] === 'content-warning');

/** `texts` are those of `readableOf`. */
export function facetsOf(event: NostrEvent, texts: readonly string[]): string[] {
  const facets = protocolMarkersOf(event);
  const media = mediaOf(event, texts);
  if (event.tags.some(isWarning)) facets.push(Marker.nsfw);
  if (media !== Media.None) facets.push(Marker.media);
  if (media === Media.Video) facets.push(Marker.video);
  return facets;
}
