// An event as search sees it: one list of tokens.
import type { NostrEvent } from '../nostr/event.ts';
import { Kind } from '../nostr/kinds.ts';
import type { Steps } from '../steps.ts';
import { facetsOf } from './facets.ts';
import { hashtagsOf } from './hashtags.ts';
import { detectLanguage, labelledLanguagesOf } from './language.ts';
import { MAX_PREFIX_LENGTH, Marker } from './markers.ts';
import { type Readable, readableOf } from './readable.ts';
import { contractionsOf, nameOf, wordsInSteps, wordsOf } from './words.ts';

/** Rises whenever `tokensOf` would give a stored event other tokens. */
export const SEARCH_FORMAT = 2;

/** Of each heading's words, this many become key words and prefixes. */
const MAX_HEADING_WORDS = 32;
/** As many as a profile can have. */
const MAX_HEADINGS = 4;
/** Of an event's texts, this many are read for hashtags, contractions and language. */
const MAX_TEXTS = 4;
/** A text this short is about each of its words. */
const SHORT_TEXT_WORDS = 4;
/** A longer one is about the words that it repeats within its opening. */
const OPENING_WORDS = 100;
const MIN_REPEATED_LENGTH = 4;

/** About a millisecond's worth of the costliest script. */
const CHARACTERS_PER_STEP = 2048;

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

/** Those of `tokensOf` that are facets, in far less time. */
export function facetTokensOf(event: NostrEvent): string[] {
  return isSearched(event) ? facetsOf(event, readableOf(event).texts) : [];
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

/** The markers that say what the event is about, or what a profile is called. */
function addProminent(markers: Set<string>, isProfile: boolean, headings: string[], headingFields: string[][]): void {
  for (const [place, words] of headingFields.slice(0, MAX_HEADINGS).entries()) {
    const opening = words.slice(0, MAX_HEADING_WORDS);
    for (const word of [...opening, ...contractionsOf(headings[place] as string).slice(0, MAX_HEADING_WORDS)]) {
      markers.add(Marker.key(word));
      if (isProfile) for (const start of prefixesOf(word)) markers.add(Marker.prefix(start));
    }
    if (isProfile) markers.add(Marker.name(nameOf(opening)));
  }
}

/** `words` are those of the first text. */
function languagesOf(event: NostrEvent, { texts, headings, nip05 }: Readable, words?: readonly string[]): string[] {
  const labelled = labelledLanguagesOf(event);
  if (labelled.length > 0 || texts.length + headings.length === 0) return labelled;
  const prose = headings.length > 0 ? texts.concat(nip05 === undefined ? headings : headings.slice(0, -1)) : texts;
  const detected =
    prose.length === 1
      ? detectLanguage(prose[0] as string, words)
      : detectLanguage(prose.slice(0, MAX_TEXTS).join('\n'));
  return detected ? [detected] : [];
}

/** `fields` and `headingFields` are the words of each text and heading. */
function withMarkers(event: NostrEvent, readable: Readable, fields: string[][], headingFields: string[][]): string[] {
  const { headings, texts, domain } = readable;
  const isProfile = event.kind === Kind.Profile;
  const firstTexts = texts.slice(0, MAX_TEXTS);
  for (const heading of headings.slice(0, MAX_HEADINGS)) firstTexts.push(heading);
  const markers = new Set(facetsOf(event, texts));
  if (!isProfile && fields[0]) for (const word of keyWordsOf(fields[0])) markers.add(Marker.key(word));
  if (headings.length > 0) addProminent(markers, isProfile, headings, headingFields);
  for (const code of languagesOf(event, readable, fields[0])) markers.add(Marker.language(code));
  // In an event with nothing to read or see, such as a list of interests, `t` tags are not hashtags.
  if (firstTexts.length > 0 || markers.has(Marker.media)) {
    for (const hashtag of hashtagsOf(event, firstTexts)) markers.add(Marker.hashtag(hashtag));
  }
  if (isProfile) markers.add(Marker.profile);
  if (domain) markers.add(Marker.domain(domain));

  const allFields = headings.length > 0 ? fields.concat(headingFields) : fields;
  const tokens = allFields[0] ?? [];
  for (let place = 1; place < allFields.length; place++) {
    tokens.push(Marker.gap);
    for (const word of allFields[place] as string[]) tokens.push(word);
  }
  for (const text of firstTexts) for (const word of contractionsOf(text)) tokens.push(Marker.gap, word);
  for (const marker of markers) tokens.push(marker);
  return tokens;
}
