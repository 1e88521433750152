// Who may publish what. Each check returns a NIP-01 reason, or undefined to let the event go on.

import type { Source } from '../../../lib/bus/messages.ts';
import type { Config } from '../../../lib/config/config.ts';
import { isObject, type NostrEvent, tagValues } from '../../../lib/nostr/event.ts';
import { leadingZeroBits } from '../../../lib/nostr/hll.ts';
import { isGiftWrap } from '../../../lib/nostr/kinds.ts';
import { isVanishFor } from '../../../lib/nostr/lifecycle.ts';
import { covers, type Rules } from '../rules.ts';

const REPOST_KINDS = [6, 16];

export function isProtected(event: Pick<NostrEvent, 'tags'>): boolean {
  for (const tag of event.tags) if (tag[0] === '-') return true;
  return false;
}

function embedsProtectedEvent(event: NostrEvent): boolean {
  if (!REPOST_KINDS.includes(event.kind) || !event.content.includes('"-"')) return false;
  try {
    const embedded: unknown = JSON.parse(event.content);
    return isObject(embedded) && Array.isArray(embedded.tags) && embedded.tags.some((tag) => tag?.[0] === '-');
  } catch {
    return false;
  }
}

/** NIP-70. */
export function checkProtection(event: NostrEvent, source: Source): string | undefined {
  if (embedsProtectedEvent(event)) return 'blocked: a repost must not embed a protected event';
  if (!isProtected(event) || source.keys.includes(event.pubkey)) return undefined;
  // A connection may add the author's key to those that it has, so asking for AUTH is right for any client.
  return `${source.origin === 'client' ? 'auth-required' : 'restricted'}: this event may only be published by its author`;
}

export function checkAuthenticated(source: Source, config: Config): string | undefined {
  const isMissing = source.origin === 'client' && source.keys.length === 0 && covers(config.AUTH_REQUIRED, 'writes');
  return isMissing ? 'auth-required: this relay takes events only from authenticated clients' : undefined;
}

/**
 * Without RELAY_URL, this relay's address is whatever Host the client sent. A stranger could then pass off a user's
 * request to vanish from another relay as one to this relay.
 */
export function checkVanishAddress(event: NostrEvent, source: Source, config: Config): string | undefined {
  if (config.RELAY_URL || !isVanishFor(event, source.relayUrl) || isVanishFor(event, '')) return undefined;
  const isLocal = /^ws:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?(\/|$)/.test(source.relayUrl);
  if (isLocal || source.keys.includes(event.pubkey)) return undefined;
  return 'auth-required: authenticate as the author to vanish from this relay';
}

export function checkBan(event: NostrEvent, rules: Rules): string | undefined {
  const ban = rules.tables.bannedPubkeys.get(event.pubkey);
  if (!ban || !rules.isBanned(event.pubkey)) return undefined;
  return `blocked: this pubkey is banned${ban.until ? ` until ${new Date(ban.until * 1000).toISOString()}` : ''}`;
}

/** The NIP-86 lists after the banned keys, in their order. */
export function checkLists(event: NostrEvent, rules: Rules): string | undefined {
  if (rules.onlyInsidersWrite && !rules.isInsider(event.pubkey)) {
    const isForInsider = isGiftWrap(event.kind) && tagValues(event, 'p').some((key) => rules.isInsider(key));
    if (!isForInsider) return 'restricted: only members and allowed pubkeys may publish here';
  }
  if (rules.tables.bannedEvents.has(event.id)) return 'blocked: this event is banned';
  return rules.acceptsKind(event.kind) ? undefined : `blocked: kind ${event.kind} is not allowed here`;
}

/** NIP-13. A miner who aimed lower and was lucky is refused too. */
export function checkWork(event: NostrEvent, minimum: number): string | undefined {
  if (minimum === 0) return undefined;
  const bits = leadingZeroBits(event.id);
  if (bits < minimum) return `pow: difficulty ${bits} is less than ${minimum}`;
  const target = Number.parseInt(event.tags.find((tag) => tag[0] === 'nonce')?.[2] ?? '', 10);
  return target < minimum ? `pow: the committed target ${target} is less than ${minimum}` : undefined;
}
