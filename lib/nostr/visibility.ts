import type { NostrEvent } from './event.ts';
import type { Filter } from './filter.ts';

/** Which events need AUTH. */
export interface Privacy {
  /** Events of these kinds are seen only by their author and the keys that they p-tag. */
  privateKinds: readonly number[];
  /** Those of the private kinds for which a p tag is not enough. */
  authorOnlyKinds?: readonly number[];
}

/** What one reader may not see. Stores apply it inside the query, so hidden events do not use up `limit`. */
export interface Visibility extends Privacy {
  /** The reader's authenticated keys. */
  readers: readonly string[];
  /** These two sets are never changed in place, so a store may cache what it derives from one by its identity. */
  bannedAuthors: ReadonlySet<string>;
  bannedIds: ReadonlySet<string>;
}

/** The operator's view. */
export const SEE_ALL: Visibility = {
  privateKinds: [],
  authorOnlyKinds: [],
  readers: [],
  bannedAuthors: new Set(),
  bannedIds: new Set(),
};

export function isVisible(event: Pick<NostrEvent, 'id' | 'pubkey' | 'kind' | 'tags'>, visibility: Visibility): boolean {
  if (visibility.bannedAuthors.has(event.pubkey) || visibility.bannedIds.has(event.id)) return false;
  return mayRead(event, visibility, visibility.readers);
}

/** `isVisible` without the bans. */
export function mayRead(
  event: Pick<NostrEvent, 'pubkey' | 'kind' | 'tags'>,
  privacy: Privacy,
  readers: readonly string[],
): boolean {
  if (!privacy.privateKinds.includes(event.kind) || readers.includes(event.pubkey)) return true;
  if (isAuthorOnly(event.kind, privacy)) return false;
  return event.tags.some((tag) => tag[0] === 'p' && readers.includes(tag[1] ?? ''));
}

export function isAuthorOnly(kind: number, { authorOnlyKinds }: Privacy): boolean {
  return authorOnlyKinds?.includes(kind) ?? false;
}

/**
 * The private kinds in which a filter could match an event that these readers may not see. It goes by the filter alone:
 * an answer that depended on what is stored would tell a stranger who writes to whom.
 */
export function kindsHiddenFrom(readers: readonly string[], filter: Filter, privacy: Privacy): readonly number[] {
  const { kinds, authors } = filter;
  const asked = kinds ? privacy.privateKinds.filter((kind) => kinds.includes(kind)) : privacy.privateKinds;
  if (asked.length === 0) return asked;
  const isReader = (key: string): boolean => readers.includes(key);
  if (authors?.every(isReader)) return [];
  const isOwnInbox = filter['#p']?.every(isReader) || filter['&p']?.some(isReader);
  return isOwnInbox ? asked.filter((kind) => isAuthorOnly(kind, privacy)) : asked;
}

/** Whether a filter is meant to find private events: it names such a kind, or asks for all that is sent to a key. */
export function seeksPrivateEvents(filter: Filter, privacy: Privacy): boolean {
  if (filter.kinds) return filter.kinds.some((kind) => privacy.privateKinds.includes(kind));
  return ('#p' in filter || '&p' in filter) && privacy.privateKinds.some((kind) => !isAuthorOnly(kind, privacy));
}
