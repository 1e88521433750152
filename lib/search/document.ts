// An event as search sees it: one list of tokens.
import type { NostrEvent } from '../nostr/event.ts';
import { Kind } from '../nostr/kinds.ts';
import type { Steps } from '../steps.ts';
import { detectLanguage, labelledLanguagesOf } from './language.ts';
import { MAX_PREFIX_LENGTH, Marker } from './markers.ts';
import { type Readable, readableOf } from './readable.ts';
import { wordsInSteps, wordsOf } from './words.ts';

/** Rises whenever `tokensOf` would give a stored event other tokens. */
export const SEARCH_FORMAT = 2;

/** Of each heading's words, this many become key words and prefixes. */
const MAX_HEADING_WORDS = 32;
/** As many as a profile can have. */
const MAX_HEADINGS = 4;
/** A text this short is about each of its words. */
const SHORT_TEXT_WORDS = 4;
/** A longer one is about the words that it repeats within its opening. */
const OPENING_WORDS = 100;
const MIN_REPEATED_LENGTH = 4;

/** About a millisecond's worth of the costliest script. */
const CHARACTERS_PER_STEP = 2048;

/** Pictures, videos and voice messages. */
const MEDIA_KINDS = new Set([20, 21, 22, 1222, 1244, 34235, 34236]);
const MEDIA_TYPE = /^(?:image|video|audio)\//i;
const LINK = /https?:\/\/[^\s?#]+/gi;
const MEDIA_FILE =
  /\/\/[^/]+\/.*\.(?:jpe?g|png|gif|webp|avif|heic|svg|mp4|m4v|mov|webm|m3u8|mp3|m4a|ogg|opus|wav|flac)(?![\w/-]|\.\w)/i;
const MAX_LINK_LENGTH = 500;

function linksToMedia(text: string): boolean {
  if (!text.includes('://')) return false;
  return text.match(LINK)?.some((link) => link.length <= MAX_LINK_LENGTH && MEDIA_FILE.test(link)) ?? false;
}

function isMediaTag(tag: readonly string[]): boolean {
  if (tag[0] === 'm') return MEDIA_TYPE.test(tag[1] ?? '');
  if (tag[0] !== 'imeta') return false;
  const type = tag.find((field) => field.startsWith('m '));
  return type === undefined || MEDIA_TYPE.test(type.slice(2));
}

/** A sieve that spares most words the look for an earlier copy. A Set would cost as much as the rest of `tokensOf`. */
const seenShapes = new Uint8Array(1024);

function keyWordsOf(words: readonly string[]): readonly string[] {
  if (words.length <= SHORT_TEXT_WORDS) return words;
  const repeated: string[] = [];
  const end = Math.min(words.length, OPENING_WORDS);
  seenShapes.fill(0);
  for (let index = 0; index < end; index++) {
    const word = words[index] as string;
    const { length } = word;
    if (length < MIN_REPEATED_LENGTH) continue;
    const shape = (word.charCodeAt(0) * 97 + word.charCodeAt(2) * 31 + word.charCodeAt(length - 1) * 7 + length) & 1023;
    if (seenShapes[shape] && words.indexOf(word) < index) repeated.push(word);
    seenShapes[shape] = 1;
  }
  return repeated;
}

/** A closed relay takes requests to vanish from anyone, so they must not be a way into search. */
const isSearched = (event: NostrEvent): boolean => event.kind !== Kind.Vanish;

function prefixesOf(word: string): string[] {
  let start = '';
  return [...word].slice(0, MAX_PREFIX_LENGTH).map((letter) => {
    start += letter;
    return start;
  });
}

/**
 * The event's words in reading order, then its markers. Empty for most events that have no text. A token is made of
 * `a-z`, `0-9`, `_` and characters beyond ASCII, and never holds white space.
 */
export function tokensOf(event: NostrEvent): string[] {
  if (!isSearched(event)) return [];
  const readable = readableOf(event);
  return withMarkers(event, readable, readable.texts.map(wordsOf), readable.headings.map(wordsOf));
}

/** `tokensOf`, for a thread that others need. A long text can take a fifth of a second. */
export function* tokensInSteps(event: NostrEvent): Steps<string[]> {
  if (!isSearched(event)) return [];
  const readable = readableOf(event);
  const fields: string[][] = [];
  for (const text of [...readable.texts, ...readable.headings]) {
    if (fields.length > 0) yield;
    fields.push(yield* wordsInSteps(text, CHARACTERS_PER_STEP));
  }
  const headingFields = fields.splice(readable.texts.length);
  return withMarkers(event, readable, fields, headingFields);
}

/** `fields` and `headingFields` are the words of each text and heading. */
function withMarkers(event: NostrEvent, readable: Readable, fields: string[][], headingFields: string[][]): string[] {
  const { headings, texts, domain } = readable;
  const isProfile = event.kind === Kind.Profile;
  const markers = new Set<string>();
  if (!isProfile && fields[0]) for (const word of keyWordsOf(fields[0])) markers.add(Marker.key(word));

  if (headings.length > 0) {
    for (const word of headingFields.slice(0, MAX_HEADINGS).flatMap((words) => words.slice(0, MAX_HEADING_WORDS))) {
      markers.add(Marker.key(word));
      if (isProfile) for (const start of prefixesOf(word)) markers.add(Marker.prefix(start));
    }
    fields.push(...headingFields);
  }

  const tokens = fields[0] ?? [];
  for (let index = 1; index < fields.length; index++) {
    tokens.push(Marker.gap);
    for (const word of fields[index] as string[]) tokens.push(word);
  }

  const languages = labelledLanguagesOf(event);
  if (languages.length === 0 && tokens.length > 0) {
    const detected = detectLanguage(texts[0] ?? headings[0] ?? '', tokens);
    if (detected) languages.push(detected);
  }
  for (const code of languages) markers.add(Marker.language(code));
  if (isProfile) markers.add(Marker.profile);
  if (domain) markers.add(Marker.domain(domain));
  if (event.tags.some((tag) => tag[0] === 'content-warning' || (tag[0] === 'L' && tag[1] === 'content-warning'))) {
    markers.add(Marker.nsfw);
  }
  if (MEDIA_KINDS.has(event.kind) || event.tags.some(isMediaTag) || (!isProfile && texts.some(linksToMedia))) {
    markers.add(Marker.media);
  }
  for (const marker of markers) tokens.push(marker);
  return tokens;
}
