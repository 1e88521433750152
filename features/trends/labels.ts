// Trends as NIP-32 labels, in the form that Ditto's client reads.
import { isHex, type NostrEvent, tagValue } from '../../lib/nostr/event.ts';

export const LABEL = 1985;
export const TRENDS_NAMESPACE = 'pub.ditto.trends';
export const MAX_ENTRIES = 40;

export function isTrendsLabel(event: NostrEvent): boolean {
  return event.kind === LABEL && tagValue(event, 'L') === TRENDS_NAMESPACE;
}

export function labelTags(
  tag: string,
  trends: readonly { value: string; authors: number; references: number }[],
): string[][] {
  // An `e` tag cannot hold the address of an article that is not stored.
  const entries = trends.filter(({ value }) => tag !== 'e' || isHex(value, 64)).slice(0, MAX_ENTRIES);
  return [
    ['L', TRENDS_NAMESPACE],
    ['l', `#${tag}`, TRENDS_NAMESPACE],
    ...entries.map(({ value, authors, references }) => [tag, value, '', String(authors), String(references)]),
  ];
}
