// What replaces, deletes or expires an event. Both stores follow these rules and add none of their own.
import { isHex, type NostrEvent, serializeEvent, tagValue, tagValues } from './event.ts';
import { isAddressable, isGiftWrap, isReplaceable, Kind } from './kinds.ts';
import { namesRelay } from './relay-url.ts';

/** `kind:pubkey:d` for replaceable and addressable events, of which only the newest version is kept. */
export function addressOf(event: Pick<NostrEvent, 'kind' | 'pubkey' | 'tags'>): string | undefined {
  if (isReplaceable(event.kind)) return `${event.kind}:${event.pubkey}:`;
  if (isAddressable(event.kind)) return `${event.kind}:${event.pubkey}:${tagValue(event, 'd') ?? ''}`;
  return undefined;
}

/** Reads an `a` tag's value. `address` is spelled as `addressOf` spells it. */
export function parseAddress(value: string): { kind: number; pubkey: string; address: string } | undefined {
  const match = /^(\d{1,5}):([0-9a-f]{64})(?::(.*))?$/s.exec(value);
  if (!match) return undefined;
  const [, digits, pubkey = '', identifier = ''] = match;
  const kind = Number(digits);
  if (!isAddressable(kind) && !(isReplaceable(kind) && identifier === '')) return undefined;
  return { kind, pubkey, address: `${kind}:${pubkey}:${identifier}` };
}

/** NIP-40: the second from which the event is no longer served. A value that is no Unix time is ignored. */
export function expiryOf(event: Pick<NostrEvent, 'tags'>): number | undefined {
  const value = tagValue(event, 'expiration');
  return value !== undefined && /^\d{1,15}$/.test(value) ? Number(value) : undefined;
}

export function isExpired(event: Pick<NostrEvent, 'tags'>, now: number): boolean {
  return (expiryOf(event) ?? Number.POSITIVE_INFINITY) <= now;
}

export interface DeletionTargets {
  /** Each is deleted if the request's author is one of its `deletersOf`. */
  ids: string[];
  /** The author's own addresses. Every version up to and including the request's `created_at` is deleted. */
  addresses: string[];
}

/** NIP-09: what a deletion request names. Empty for any other kind. */
export function deletionTargetsOf(event: NostrEvent): DeletionTargets {
  if (event.kind !== Kind.Deletion) return { ids: [], addresses: [] };
  const addresses = tagValues(event, 'a').flatMap((value) => {
    const target = parseAddress(value);
    return target?.pubkey === event.pubkey ? [target.address] : [];
  });
  const ids = tagValues(event, 'e').filter((value) => isHex(value, 64));
  return { ids: [...new Set(ids)], addresses: [...new Set(addresses)] };
}

/** The keys whose NIP-62 request to vanish removes this event, if it is not newer than the request. */
export function ownersOf(event: Pick<NostrEvent, 'kind' | 'pubkey' | 'tags'>): string[] {
  if (event.kind === Kind.Vanish) return [];
  if (!isGiftWrap(event.kind)) return [event.pubkey];
  // NIP-59: a wrap's author is a throwaway key, so its recipients own it too.
  return [...new Set([event.pubkey, ...tagValues(event, 'p').filter((value) => isHex(value, 64))])];
}

/** The keys that may delete this event by id. */
export function deletersOf(event: Pick<NostrEvent, 'kind' | 'pubkey' | 'tags'>): string[] {
  return event.kind === Kind.Deletion ? [] : ownersOf(event);
}

const BULK_MAX_AGE = 300;

/**
 * The age in seconds up to which events go live, given BROADCAST_MAX_AGE. 0 is no limit. A client's clock may be wrong,
 * so its dates say nothing, while old events that arrive in bulk are history.
 */
export function maxLiveAge(setting: number | undefined, isFromClient = false): number {
  return setting ?? (isFromClient ? 0 : BULK_MAX_AGE);
}

/** Whether an event is fresh enough to be sent live. Clients backdate gift wraps, so their age says nothing. */
export function isBroadcast(kind: number, createdAt: number, now: number, maxAge: number): boolean {
  return maxAge === 0 || now - createdAt <= maxAge || isGiftWrap(kind);
}

/** Whether this is a NIP-62 request to vanish from the relay at these URLs. */
export function isVanishFor(
  event: Pick<NostrEvent, 'kind' | 'tags'>,
  relayUrl: string,
  aliases?: readonly string[],
): boolean {
  if (event.kind !== Kind.Vanish) return false;
  return tagValues(event, 'relay').some((url) => url === 'ALL_RELAYS' || namesRelay(url, relayUrl, aliases));
}

/**
 * The address under which a store notes a key's newest request to vanish from this relay. That request replaces all
 * of the key's older kind 62 events, whichever relay they name.
 */
export function vanishAddressOf(pubkey: string): string {
  return `${Kind.Vanish}:${pubkey}:`;
}

const PLAIN_VANISH_TAGS = new Set(['relay', '-', 'alt', 'client', 'nonce']);
/** 4 kB of content and tags, and the other fields. */
const PLAIN_VANISH_BYTES = 4096 + 340;

/** Such a request is taken from any key, so it must not double as a way to publish on a closed relay. */
export function isPlainVanishFor(event: NostrEvent, relayUrl: string, aliases?: readonly string[]): boolean {
  return (
    isVanishFor(event, relayUrl, aliases) &&
    event.tags.every(([name = '']) => PLAIN_VANISH_TAGS.has(name)) &&
    Buffer.byteLength(serializeEvent(event)) <= PLAIN_VANISH_BYTES
  );
}
