import type { NostrEvent } from './event.ts';

/** What one reader may not see. Stores apply it inside the query, so hidden events do not use up `limit`. */
export interface Visibility {
  /** Events of these kinds are seen only by their author and the keys that they p-tag. */
  privateKinds: readonly number[];
  /** The reader's authenticated keys. */
  readers: readonly string[];
  /** These two sets are never changed in place, so a store may cache what it derives from one by its identity. */
  bannedAuthors: ReadonlySet<string>;
  bannedIds: ReadonlySet<string>;
}

/** The operator's view. */
export const SEE_ALL: Visibility = { privateKinds: [], readers: [], bannedAuthors: new Set(), bannedIds: new Set() };

export function isVisible(event: Pick<NostrEvent, 'id' | 'pubkey' | 'kind' | 'tags'>, visibility: Visibility): boolean {
  if (visibility.bannedAuthors.has(event.pubkey) || visibility.bannedIds.has(event.id)) return false;
  if (!visibility.privateKinds.includes(event.kind)) return true;
  const { readers } = visibility;
  return readers.includes(event.pubkey) || event.tags.some((tag) => tag[0] === 'p' && readers.includes(tag[1] ?? ''));
}
