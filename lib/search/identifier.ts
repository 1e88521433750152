// What a pasted key, id or NIP-19 code names.
import { decode } from 'nostr-tools/nip19';
import { isHex } from '../nostr/event.ts';
import type { Filter } from '../nostr/filter.ts';
import { isAddressable, isReplaceable, Kind } from '../nostr/kinds.ts';

/** A filter for one event: by its id, or by its kind, its author and perhaps `&d`. */
export type Named = Filter;

const IDENTIFIER = /^(?:nostr:|@)?([0-9a-f]{64}|n(?:pub|profile|ote|event|addr)1[a-z0-9]{58,})$/;

const profileOf = (pubkey: string): Named => ({ kinds: [Kind.Profile], authors: [pubkey] });

function decoded(code: string): Named | undefined {
  const { type, data } = decode(code);
  if (type === 'npub') return profileOf(data);
  if (type === 'nprofile') return profileOf(data.pubkey);
  if (type === 'note') return { ids: [data] };
  if (type === 'nevent') return { ids: [data.id] };
  if (type !== 'naddr') return undefined;
  const address = { kinds: [data.kind], authors: [data.pubkey] };
  if (isAddressable(data.kind)) return { ...address, '&d': [data.identifier] };
  return isReplaceable(data.kind) ? address : undefined;
}

/** Empty for any other text. Hex gives two, since it may be a key or an id. */
export function namedBy(text: string): Named[] {
  const code = IDENTIFIER.exec(text.toLowerCase())?.[1];
  if (code === undefined) return [];
  if (!code.startsWith('n')) return [profileOf(code), { ids: [code] }];
  try {
    const named = decoded(code);
    return named && (named.ids ?? named.authors)?.every((value) => isHex(value, 64)) ? [named] : [];
  } catch {
    // A code with a bad checksum is an ordinary word.
    return [];
  }
}

function common<T>(asked: T[] | undefined, named: T[]): T[] {
  return asked ? named.filter((value) => asked.includes(value)) : named;
}

/** The filter for those of its matches that are the named event. */
export function narrowed(filter: Filter, named: Named | undefined): Filter {
  if (!named) return filter;
  const narrow = { ...filter };
  if (named.ids) narrow.ids = common(filter.ids, named.ids);
  if (named.authors) narrow.authors = common(filter.authors, named.authors);
  if (named.kinds) narrow.kinds = common(filter.kinds, named.kinds);
  if (named['&d']) narrow['&d'] = [...(filter['&d'] ?? []), ...named['&d']];
  return narrow;
}
