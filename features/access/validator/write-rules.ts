// Who may publish what. Each check returns a NIP-01 reason, or undefined to let the event go on.

import { isIP } from 'node:net';
import type { Source } from '../../../lib/bus/messages.ts';
import { isPrivateAddress } from '../../../lib/client/private-address.ts';
import type { Config } from '../../../lib/config/config.ts';
import { isSentByAuthor, OR_AUTHENTICATE } from '../../../lib/limits/authors.ts';
import { isObject, type NostrEvent, tagValues } from '../../../lib/nostr/event.ts';
import { leadingZeroBits } from '../../../lib/nostr/hll.ts';
import { isGiftWrap } from '../../../lib/nostr/kinds.ts';
import { isVanishFor } from '../../../lib/nostr/lifecycle.ts';
import { ADDRESS_BLOCKED, covers, type Rules } from '../rules.ts';
import type { Ban } from '../tables.ts';

const REPOST_KINDS = [6, 16];
/** JSON can spell the tag's name in only these two ways. */
const PROTECTING_NAME = /"(-|\\u002d)"/i;

const LOCAL_URL = /^ws:\/\/(localhost|127\.0\.0\.1|\[::1\])(:\d+)?(\/|$)/;

export function isProtected(event: Pick<NostrEvent, 'tags'>): boolean {
  for (const tag of event.tags) if (tag[0] === '-') return true;
  return false;
}

function embedsProtectedEvent(event: NostrEvent): boolean {
  if (!REPOST_KINDS.includes(event.kind) || !PROTECTING_NAME.test(event.content)) return false;
  try {
    const embedded: unknown = JSON.parse(event.content);
    return isObject(embedded) && Array.isArray(embedded.tags) && embedded.tags.some((tag) => tag?.[0] === '-');
  } catch {
    return false;
  }
}

/** A client answers `auth-required:` with its AUTH and tries again, which goes round for ever if it has the wrong key. */
function prefixForNonAuthor({ origin, keys }: Source): string {
  return origin === 'client' && keys.length === 0 ? 'auth-required' : 'restricted';
}

/** NIP-70. */
export function checkProtection(event: NostrEvent, source: Source): string | undefined {
  if (embedsProtectedEvent(event)) return 'blocked: a repost must not embed a protected event';
  if (!isProtected(event) || source.keys.includes(event.pubkey)) return undefined;
  return `${prefixForNonAuthor(source)}: this event may only be published by its author`;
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
  if (config.RELAY_URL || !isVanishFor(event, source.relayUrl) || isVanishFor(event, '', config.RELAY_ALIASES))
    return undefined;
  // Users have relays of their own at such addresses, so only a client nearby is believed to mean this one.
  const isLocal = LOCAL_URL.test(source.relayUrl) && isIP(source.address) !== 0 && isPrivateAddress(source.address);
  if (isLocal || isSentByAuthor(event, source)) return undefined;
  return `${prefixForNonAuthor(source)}: authenticate as the author to vanish from this relay`;
}

function endOf({ until }: Ban): string {
  return until ? ` until ${new Date(until * 1000).toISOString()}` : '';
}

export function checkBan(event: NostrEvent, source: Source, rules: Rules): string | undefined {
  const ban = rules.tables.bannedPubkeys.get(event.pubkey);
  if (ban && rules.isBanned(event.pubkey)) return `blocked: this pubkey is banned${endOf(ban)}`;
  const local = rules.localBanOf(event.pubkey, source.address);
  if (!local || isSentByAuthor(event, source)) return undefined;
  return `blocked: this pubkey is banned from your address${endOf(local)}; ask an admin ${OR_AUTHENTICATE}`;
}

/** A gateway closes a blocked address's connections, but their events may still be on the way. */
export function checkAddress(source: Source, rules: Rules): string | undefined {
  return source.origin === 'client' && rules.blockedIps.has(source.address) ? ADDRESS_BLOCKED : undefined;
}

/**
 * A wrap's author is a throwaway key, so its recipients let it in. It must not also carry mail for outsiders, or a tag
 * that puts it in other people's feeds. `k` gives the kind inside.
 */
function isWrapForInsiders(event: NostrEvent, rules: Rules): boolean {
  if (!isGiftWrap(event.kind)) return false;
  const recipients = tagValues(event, 'p');
  const hasOtherLinks = event.tags.some(([name = '']) => /^[a-z]$/i.test(name) && name !== 'p' && name !== 'k');
  return recipients.length > 0 && !hasOtherLinks && recipients.every((key) => rules.isInsider(key));
}

/** The NIP-86 lists after the banned keys, in their order. */
export function checkLists(event: NostrEvent, rules: Rules): string | undefined {
  if (rules.onlyInsidersWrite && !rules.isInsider(event.pubkey)) {
    if (!isWrapForInsiders(event, rules)) return 'restricted: only members and allowed pubkeys may publish here';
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
