// Text to words, for events and queries alike. Stores split on spaces and add no analysis of their own.
import type { Steps } from '../steps.ts';

/** Longer words lose their middle, in events and in queries. Two `nevent`s may differ only towards their ends. */
const MAX_WORD_LENGTH = 64;

const NOT_ASCII = /[\u0080-\uffff]/;
const ASCII_WORD = /[a-z0-9]+/g;
/** A URI's scheme is not read, and would make every mention a match for "nostr". */
const NOSTR_SCHEME = /nostr:(?=\/\/|@?n(?:pub|profile|ote|event|addr|relay|sec)1|[0-9a-f]{64})/g;
/** The apostrophe of "don't". Split there, "won't" would be a match for "won". */
const NEGATING_APOSTROPHE = /['‘’ʼ](?<=[a-z]n.)(?=t(?![a-z0-9]))/g;
/** An apostrophe within a word, with the letters on each side. */
const INNER_APOSTROPHE = /['‘’](?<=([\p{L}\p{M}]{1,24}).)([\p{L}\p{M}]{1,24})/gu;
const MAX_APOSTROPHES = 500;

/** Accents, Hebrew points, Arabic vowel signs and tatweel, and what is invisible. Indic and Thai vowels stay. */
const IGNORED =
  // biome-ignore lint/suspicious/noMisleadingCharacterClass: the marks are matched one by one
  /[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\u0591-\u05bd\u05bf\u05c1\u05c2\u05c4\u05c5\u05c7\u0610-\u061a\u0640\u064b-\u065f\u0670\u06d6-\u06ed\u00ad\u200c-\u200f\u2060\ufe00-\ufe0f\ufeff]/g;

/** Letters that Unicode does not decompose, but that people type plainly. */
const PLAIN_SPELLINGS: Record<string, string> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ð: 'd',
  þ: 'th',
  ħ: 'h',
  ı: 'i',
  ς: 'σ',
  ى: 'ي',
  ی: 'ي',
  ک: 'ك',
  ة: 'ه',
  ٱ: 'ا',
};
const RESPELLED = new RegExp(`[${Object.keys(PLAIN_SPELLINGS).join('')}]`, 'g');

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

/** Normalizing sorts a run of marks in quadratic time, and spells out two Arabic honorifics as whole sentences. */
const COSTLY = /(?<![\p{M}\uff9e\uff9f])[\p{M}\uff9e\uff9f]{32,}|[\ufdfa\ufdfb]/gu;

/** Normalizing would make these part of the word before them. */
const SUPERSCRIPTS = /[™℠¹²³⁰⁴-⁹]/g;

/** Dropping what is invisible can join short runs of marks into a long one, so those are dropped twice. */
function fold(text: string): string {
  return text
    .replace(COSTLY, '')
    .replace(SUPERSCRIPTS, ' ')
    .normalize('NFKD')
    .toLowerCase()
    .replace(IGNORED, '')
    .replace(COSTLY, '')
    .replace(RESPELLED, (letter) => PLAIN_SPELLINGS[letter] ?? letter)
    .normalize('NFC');
}

function asRead(folded: string): string {
  return (folded.includes('nostr:') ? folded.replace(NOSTR_SCHEME, ' ') : folded).replace(NEGATING_APOSTROPHE, '');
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
  const words = splitAscii(text.slice(0, start));
  const folded = asRead(fold(text.slice(start, end)));
  splitFolded(folded, 0, folded.length, words);
  return words.concat(splitAscii(text.slice(end)));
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
  return shortened(wordsOf(text.slice(0, 4 * MAX_WORD_LENGTH)).join(''));
}

/** `joinedWordsOf` for a person's name, given its words. The emoji that adorn a name are no part of it. */
export function nameOf(words: readonly string[]): string {
  return shortened(words.filter((word) => roleOf(word.codePointAt(0) as number) <= Role.Letter).join(''));
}

/** The words that `wordsOf` splits at an apostrophe, as people type them without it: "im", "thats", "obrien". */
export function contractionsOf(text: string): string[] {
  const contractions: string[] = [];
  INNER_APOSTROPHE.lastIndex = 0;
  for (let count = 0; count < MAX_APOSTROPHES; count++) {
    const [, before, after] = INNER_APOSTROPHE.exec(text) ?? [];
    if (before === undefined) break;
    const words = wordsOf(before + after);
    if (words.length === 1) contractions.push(words[0] as string);
  }
  return contractions;
}

/**
 * A character before which a text can be cut, and folded in two parts with the same result. That rules out marks,
 * Hangul's letters, what is dropped, and what decomposes into any of those.
 */
const FOLDS_ALONE = new RegExp(
  `(?!${IGNORED.source})[^\\p{M}\\p{Cs}\\u0e33\\u0eb3\\u1100-\\u11ff\\u3130-\\u318f\\ufdfa\\ufdfb\\ufcf2-\\ufcf4` +
    '\\ufe70-\\ufe7f\\uff9e-\\uffdc\\u{16d40}-\\u{16d7f}]',
  'gu',
);

/** `wordsOf`, reading about `stepLength` characters in a step. */
export function* wordsInSteps(text: string, stepLength: number): Steps<string[]> {
  if (text.length <= stepLength) return wordsOf(text);
  let folded = '';
  for (let start = 0, end = 0; start < text.length; start = end) {
    // From the middle of a surrogate pair, the search would step back.
    FOLDS_ALONE.lastIndex = start + stepLength + 1;
    end = FOLDS_ALONE.exec(text)?.index ?? text.length;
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
