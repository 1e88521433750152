// Text to words, for events and queries alike. Stores split on spaces and add no analysis of their own.
import type { Steps } from '../steps.ts';
import { fold, nextCutIn } from './folding.ts';

/** Longer words lose their middle, in events and in queries. Two `nevent`s may differ only towards their ends. */
const MAX_WORD_LENGTH = 64;

const NOT_ASCII = /[\u0080-\uffff]/;
const ASCII_WORD = /[a-z0-9]+/g;
const PLAIN_WORD = /^[A-Za-z0-9]+$/;
/** A URI's scheme is not read, and would make every mention a match for "nostr". */
const NOSTR_SCHEME = /nostr:(?=\/\/|@?n(?:pub|profile|ote|event|addr|relay|sec)1|[0-9a-f]{64})/g;
/** The apostrophe of "don't". Split there, "won't" would be a match for "won". */
const NEGATING_APOSTROPHE = /['‘’ʼ](?<=[a-z]n.)(?=t(?![a-z0-9]))/g;
/** An apostrophe within a word, with the letters on each side. */
const INNER_APOSTROPHE = /['‘’](?<=([\p{L}\p{M}]{1,24}).)([\p{L}\p{M}]{1,24})/gu;
const MAX_APOSTROPHES = 500;

/** Thai, Lao, Myanmar, Khmer, kana, Han and Hangul: scripts that join words, or words and particles, without a space. */
const UNSPACED =
  '\\u0e00-\\u0eff\\u1000-\\u109f\\u1780-\\u17ff\\u3005-\\u3007\\u3040-\\u30ff\\u3400-\\u9fff\\uac00-\\ud7af\\u{20000}-\\u{323af}';
const HAS_UNSPACED = new RegExp(`[${UNSPACED}]`, 'u');

/** What a character is to `splitFolded`. The first pattern that it fits decides. */
const Role = { Unspaced: 1, Letter: 2, UnspacedMark: 3, Mark: 4, Emoji: 5, FlagHalf: 6, Separator: 7 } as const;
const ROLE_PATTERNS = [
  new RegExp(`[[\\p{L}\\p{N}]&&[${UNSPACED}]]`, 'v'),
  /[\p{L}\p{N}]/u,
  new RegExp(`[\\p{M}&&[${UNSPACED}]]`, 'v'),
  /\p{M}/u,
  /[\p{Extended_Pictographic}₿]/u,
  /\p{RI}/u,
];
/** By code point, and 0 until it is first met. One pattern for whole words takes several times as long as this table. */
const roles = new Uint8Array(0x110000);

function roleOf(code: number): number {
  if (roles[code] === 0) {
    const character = String.fromCodePoint(code);
    roles[code] = ROLE_PATTERNS.findIndex((pattern) => pattern.test(character)) + 1 || Role.Separator;
  }
  return roles[code] as number;
}

/** For the role of a word's first character, the roles that go on with it, as bits. */
const FOLLOWERS = new Uint8Array(8);
FOLLOWERS[Role.Unspaced] = (1 << Role.UnspacedMark) | (1 << Role.Mark);
FOLLOWERS[Role.Letter] = (1 << Role.Letter) | (1 << Role.Mark);

/** Several times quicker than a pattern's search for them. */
const hasApostrophe = (text: string): boolean => text.includes("'") || text.includes('’') || text.includes('‘');

function asRead(folded: string): string {
  const text = folded.includes('nostr:') ? folded.replace(NOSTR_SCHEME, ' ') : folded;
  return hasApostrophe(text) || text.includes('ʼ') ? text.replace(NEGATING_APOSTROPHE, '') : text;
}

function splitAscii(text: string): string[] {
  const words: string[] = asRead(text.toLowerCase()).match(ASCII_WORD) ?? [];
  for (let index = 0; index < words.length; index++) words[index] = shortened(words[index] as string);
  return words;
}

/**
 * Adds the words that start from `from` and before `to`, and gives the place to go on from. A word is a run of letters
 * and marks, one unspaced character with its marks, an emoji, or a flag.
 */
function splitFolded(text: string, from: number, to: number, words: string[]): number {
  let end = from;
  for (let start = from; start < to; start = end) {
    let code = text.codePointAt(start) as number;
    const role = roleOf(code);
    const followers = FOLLOWERS[role] as number;
    end += code > 0xffff ? 2 : 1;
    if (followers !== 0) {
      for (; end < text.length; end += code > 0xffff ? 2 : 1) {
        code = text.codePointAt(end) as number;
        if ((followers & (1 << roleOf(code))) === 0) break;
      }
    } else if (role === Role.FlagHalf && roleOf(text.codePointAt(end) ?? 0) === Role.FlagHalf) {
      end += 2;
    } else if (role !== Role.Emoji) {
      continue;
    }
    words.push(shortened(text.slice(start, end)));
  }
  return end;
}

/** Most notes are plain but for an emoji or an accent. Only the stretch from the first to the last needs folding. */
function mixedWordsOf(text: string): string[] {
  let last = text.length - 1;
  while (text.charCodeAt(last) < 0x80) last--;
  const start = text.lastIndexOf(' ', text.search(NOT_ASCII)) + 1;
  const end = text.indexOf(' ', last) + 1 || text.length;
  const words = start > 0 ? splitAscii(text.slice(0, start)) : [];
  const folded = asRead(fold(text.slice(start, end)));
  splitFolded(folded, 0, folded.length, words);
  return end < text.length ? words.concat(splitAscii(text.slice(end))) : words;
}

function shortened(word: string): string {
  if (word.length <= MAX_WORD_LENGTH) return word;
  // A letter is at most two code units.
  const ends = word.length > 2 * MAX_WORD_LENGTH ? word.slice(0, MAX_WORD_LENGTH) + word.slice(-MAX_WORD_LENGTH) : word;
  const letters = [...ends];
  return letters.toSpliced(MAX_WORD_LENGTH / 2, Math.max(0, letters.length - MAX_WORD_LENGTH)).join('');
}

/**
 * The text's words in order, without case or accents. An emoji is a word. So is each character of an unspaced script:
 * a query finds a word there as a phrase of characters, so that a match never depends on how a dictionary would have
 * cut the sentence around it, and no dictionary runs on the write path.
 */
export function wordsOf(text: string): string[] {
  return NOT_ASCII.test(text) ? mixedWordsOf(text) : splitAscii(text);
}

/** A name or a hashtag as one word, however it is spaced and punctuated. Empty if it has no word. */
export function joinedWordsOf(text: string): string {
  if (PLAIN_WORD.test(text)) return shortened(text.slice(0, 4 * MAX_WORD_LENGTH).toLowerCase());
  return shortened(wordsOf(text.slice(0, 4 * MAX_WORD_LENGTH)).join(''));
}

/** `joinedWordsOf` for a person's name, given its words. The emoji that adorn a name are no part of it. */
export function nameOf(words: readonly string[]): string {
  return shortened(words.filter((word) => roleOf(word.codePointAt(0) as number) <= Role.Letter).join(''));
}

/** The words that `wordsOf` splits at an apostrophe, as people type them without it: "im", "thats", "obrien". */
export function contractionsOf(text: string): string[] {
  const contractions: string[] = [];
  if (!hasApostrophe(text)) return contractions;
  INNER_APOSTROPHE.lastIndex = 0;
  for (let count = 0; count < MAX_APOSTROPHES; count++) {
    const [, before, after] = INNER_APOSTROPHE.exec(text) ?? [];
    if (before === undefined) break;
    const words = wordsOf(before + after);
    if (words.length === 1) contractions.push(words[0] as string);
  }
  return contractions;
}

/** `wordsOf`, reading about `stepLength` characters in a step. */
export function* wordsInSteps(text: string, stepLength: number): Steps<string[]> {
  if (text.length <= stepLength) return wordsOf(text);
  let folded = '';
  for (let start = 0, end = 0; start < text.length; start = end) {
    end = nextCutIn(text, start + stepLength);
    const piece = text.slice(start, end);
    folded += NOT_ASCII.test(piece) ? fold(piece) : piece.toLowerCase();
    yield;
  }
  folded = asRead(folded);
  const words: string[] = [];
  for (let place = 0; place < folded.length; ) {
    place = splitFolded(folded, place, Math.min(place + stepLength, folded.length), words);
    yield;
  }
  return words;
}

let segmenter: Intl.Segmenter | undefined;

/** A query's words, each as the run of `wordsOf` that spells it. Only unspaced scripts give runs longer than one. */
export function spellingsOf(text: string): string[][] {
  const spellings: string[][] = [];
  let unspaced = '';
  const endRun = (): void => {
    if (unspaced === '') return;
    segmenter ??= new Intl.Segmenter('en', { granularity: 'word' });
    // The dictionary knows Thai and Lao "am" as one character, which folding takes apart.
    const run = unspaced.replaceAll('\u0e4d\u0e32', '\u0e33').replaceAll('\u0ecd\u0eb2', '\u0eb3');
    for (const { segment } of segmenter.segment(run)) spellings.push(wordsOf(segment));
    unspaced = '';
  };
  for (const part of text.split(/[、。，・！？]/)) {
    for (const word of wordsOf(part)) {
      if (HAS_UNSPACED.test(word)) {
        unspaced += word;
      } else {
        endRun();
        spellings.push([word]);
      }
    }
    endRun();
  }
  return spellings.filter((spelling) => spelling.length > 0);
}
