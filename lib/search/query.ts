// What a NIP-50 search string says.
import { LRUCache } from 'lru-cache';
import { quote, Refusal } from '../nostr/refusal.ts';
import { type Named, namedBy } from './identifier.ts';
import { languageCodeOf } from './language.ts';
import { LISTED_PROTOCOLS, NATIVE } from './protocols.ts';
import { normalizeDomain } from './readable.ts';
import { joinedWordsOf, spellingsOf, wordsOf } from './words.ts';

export const SORT_MODES = ['top', 'hot', 'rising', 'controversial', 'zaps'] as const;
export type SortMode = (typeof SORT_MODES)[number];

const MAX_SEARCH_LENGTH = 1000;
/** Words, phrases, hashtags, exclusions, languages, domains and protocols. */
const MAX_TERMS = 32;
/** All the words within them. */
const MAX_WORDS = 128;

export interface SearchQuery {
  /** Bare words, each as its `spellingsOf`. */
  words: string[][];
  phrases: string[][];
  /** Words and phrases. */
  excluded: string[][];
  /** Each as its `joinedWordsOf`. */
  hashtags: string[];
  excludedHashtags: string[];
  /** What the search names, if its only text is a pasted identifier. */
  named: Named[];
  /** The text had signs but no word, as in `???`, so nothing matches. */
  unmatchable: boolean;
  /** Any of these. */
  languages: string[];
  /** Any of these. */
  domains: string[];
  /** Any of these. */
  protocols: string[];
  excludedProtocols: string[];
  nsfw?: boolean;
  media?: boolean;
  video?: boolean;
  distinctAuthors: boolean;
  /** `include:spam`: trusted authors do not go first. */
  includesSpam?: boolean;
  autocomplete?: boolean;
  /** The list whose last entry `autocomplete` completes. */
  lastTyped?: 'words' | 'hashtags';
  sort?: SortMode;
  /** `sort:relevance`, which needs no scores. */
  byRelevance?: boolean;
}

/** A quotation, which the end of the text also closes, or a run without spaces. An unknown key's value may be quoted. */
const TERM = /(-?)(?:["“”„]([^"“”]*)["“”]?|([a-z][\w-]*:"[^"]*"|[^\s"“”„]+))/gi;
const EXTENSION = /^([a-z][\w-]*):(?![/:])(.+)$/is;
/** URLs that look like `key:value`. */
const URI = /^(?:[a-z][\w+.-]*:\/\/|www\.|nostr:n[a-z]+1|(?:mailto|magnet|lightning|bitcoin):.)/i;

function extensionOf(term: string): [key: string, value: string] | undefined {
  const [, key, value] = (URI.test(term) ? null : EXTENSION.exec(term)) ?? [];
  return key && value ? [key.toLowerCase(), value.replace(/^"(.*)"$/s, '$1').toLowerCase()] : undefined;
}

function refuse(cause: string): never {
  throw new Refusal('invalid', cause);
}

function protocolOf(value: string): string {
  return joinedWordsOf(value) || refuse(`protocol: takes a name such as nostr or activitypub, not ${quote(value)}`);
}

/** An index can select what is not bridged only by leaving out all the other protocols, so it has to know them. */
function checkProtocols({ protocols }: SearchQuery): void {
  const unlisted = protocols.find((protocol) => protocol !== NATIVE && !LISTED_PROTOCOLS.includes(protocol));
  if (unlisted === undefined || !protocols.includes(NATIVE)) return;
  refuse(`protocol:nostr combines only with ${LISTED_PROTOCOLS.join(', ')}, so give ${quote(unlisted)} its own filter`);
}

function applyExtension(query: SearchQuery, key: string, value: string): void {
  if (key === 'sort') {
    const sort = SORT_MODES.find((mode) => mode === value);
    if (!sort && value !== 'relevance') return;
    const earlier = query.byRelevance ? 'relevance' : query.sort;
    if (earlier) refuse(`a search takes one sort term, not both sort:${earlier} and sort:${value}`);
    if (sort) query.sort = sort;
    else query.byRelevance = true;
  } else if (key === 'language') {
    query.languages.push(languageCodeOf(value) ?? refuse(`language: takes a two-letter code, not ${quote(value)}`));
  } else if (key === 'domain') {
    query.domains.push(normalizeDomain(value) ?? refuse(`domain: takes a domain name, not ${quote(value)}`));
  } else if (key === 'protocol') {
    query.protocols.push(protocolOf(value));
  } else if (key === 'nsfw' || key === 'media' || key === 'video' || key === 'autocomplete') {
    if (value !== 'true' && value !== 'false') refuse(`${key}: takes true or false, not ${quote(value)}`);
    query[key] = value === 'true';
  } else if (key === 'distinct' && value === 'author') {
    query.distinctAuthors = true;
  } else if (key === 'include' && value === 'spam') {
    query.includesSpam = true;
  }
}

/** One query's searches are each parsed for several purposes in a row. */
const recent = new LRUCache<string, SearchQuery>({ max: 512, memoMethod: (search) => parse(search) });

/** Throws an `invalid:` Refusal for a search that is too long or that misuses an extension. Do not change the result. */
export function parseQuery(search: string): SearchQuery {
  return recent.memo(search);
}

/** Whether the search asks for any word, phrase or hashtag. */
export function hasTextTerms({ words, phrases, hashtags }: SearchQuery): boolean {
  return words.length + phrases.length + hashtags.length > 0;
}

function parse(search: string): SearchQuery {
  if (search.length > MAX_SEARCH_LENGTH) refuse(`a search may have at most ${MAX_SEARCH_LENGTH} characters`);
  const query: SearchQuery = {
    words: [],
    phrases: [],
    excluded: [],
    hashtags: [],
    excludedHashtags: [],
    named: [],
    unmatchable: false,
    languages: [],
    domains: [],
    protocols: [],
    excludedProtocols: [],
    distinctAuthors: false,
  };
  let hasText = false;
  for (const [, minus, quoted, bare] of search.matchAll(TERM)) {
    const extension = bare === undefined ? undefined : extensionOf(bare);
    if (extension) {
      if (!minus) applyExtension(query, ...extension);
      else if (extension[0] === 'protocol') query.excludedProtocols.push(protocolOf(extension[1]));
      continue;
    }
    const text = quoted ?? bare ?? '';
    const words = wordsOf(text);
    hasText ||= !minus || words.length === 0;
    if (words.length === 0) continue;
    const isHashtag = bare?.startsWith('#');
    if (minus) {
      if (isHashtag) query.excludedHashtags.push(joinedWordsOf(text));
      else query.excluded.push(words);
    } else if (isHashtag) {
      query.hashtags.push(joinedWordsOf(text));
      query.lastTyped = 'hashtags';
    } else if (quoted !== undefined || (URI.test(text) && words.length > 1)) {
      query.phrases.push(words);
    } else {
      query.words.push(...spellingsOf(text));
      query.lastTyped = 'words';
      query.named = namedBy(text);
    }
  }
  if (query.words.length + query.phrases.length > 1) query.named = [];
  query.unmatchable = hasText && !hasTextTerms(query);
  checkProtocols(query);
  const { words, phrases, excluded, hashtags, excludedHashtags, languages, domains, protocols, excludedProtocols } =
    query;
  const terms = [
    words,
    phrases,
    excluded,
    hashtags,
    excludedHashtags,
    languages,
    domains,
    protocols,
    excludedProtocols,
  ].flat();
  if (terms.length > MAX_TERMS) refuse(`a search may have at most ${MAX_TERMS} terms`);
  if (terms.flat().length > MAX_WORDS) refuse(`a search may have at most ${MAX_WORDS} words in all its terms`);
  return query;
}

/** The same search without its `domain:` terms. */
export function withoutDomains(search: string): string {
  return search.replace(TERM, (term: string, _minus: string, _quoted?: string, bare?: string) =>
    bare !== undefined && extensionOf(bare)?.[0] === 'domain' ? ' ' : term,
  );
}
