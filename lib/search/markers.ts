// Facts about an event, spelled as tokens beside its words. No word has an underscore, so no text can forge one.
import { hash } from 'node:crypto';

/** A name's prefixes are indexed up to this many characters. */
export const MAX_PREFIX_LENGTH = 24;

export const Marker = {
  /** Stands between two fields, so that no phrase runs from one into the next. */
  gap: '_',
  nsfw: '_nsfw',
  media: '_media',
  video: '_video',
  profile: '_profile',
  /** Bridged from a protocol that NIP-48 does not list. */
  unlistedProtocol: '_unlisted',
  /** Carried by no event. */
  nothing: '_nothing',
  language: (code: string): string => `_l_${code}`,
  protocol: (name: string): string => `_b_${name}`,
  hashtag: (name: string): string => `_t_${name}`,
  /** The whole of one of a profile's names. */
  name: (name: string): string => `_n_${name}`,
  /** Hashed, since tokens have no punctuation. */
  domain: (domain: string): string => `_d_${hash('sha256', domain).slice(0, 32)}`,
  /** A word that the event is about. */
  key: (word: string): string => `_k_${word}`,
  /** The start, or the whole, of a word in a profile's names. */
  prefix: (start: string): string => `_p_${start}`,
} as const;
