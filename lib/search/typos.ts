// Typo tolerance as a finite list of spellings, so that every store can look up the very same words.

const CORRECTABLE = /^[\p{L}\p{M}]{5,24}$/u;
const LATIN = [...'abcdefghijklmnopqrstuvwxyz'];
/** With the letters that Persian and Urdu add, as `wordsOf` spells them. */
const ARABIC = [...'ءابتثجحخدذرزسشصضطظعغفقكلمنهويپچژگٹڈڑںھہے'];

/** First and last code point of each alphabet's lowercase letters. Other scripts use their block of 128. */
const ALPHABETS: readonly (readonly [number, number])[] = [
  [0x3b1, 0x3c9],
  [0x430, 0x45f],
  [0x561, 0x586],
  [0x5d0, 0x5ea],
];

/** By first code point. There are at most a few hundred blocks with letters in them. */
const alphabets = new Map<number, readonly string[]>();

function alphabetOf(word: string): readonly string[] {
  const code = word.codePointAt(0) ?? 0;
  if (code < 0x370) return LATIN;
  if (code >> 8 === 6) return ARABIC;
  const [first, last] = ALPHABETS.find(([from, to]) => code >= from && code <= to) ?? [code & ~127, code | 127];
  let alphabet = alphabets.get(first);
  if (!alphabet) {
    const block = Array.from({ length: last - first + 1 }, (_, offset) => String.fromCodePoint(first + offset));
    alphabet = block.filter((character) => /[\p{Ll}\p{Lo}\p{M}]/u.test(character));
    alphabets.set(first, alphabet);
  }
  return alphabet;
}

/** Whether a query's word tolerates a typo: 5 to 24 letters, and no digit. */
export function toleratesTypo(word: string): boolean {
  return CORRECTABLE.test(word);
}

/** Whether an event's word could be among some query's `typosOf`. A store's vocabulary needs no other. */
export function couldBeTypo(word: string): boolean {
  return word.length >= 4 && /^[\p{L}\p{M}]{4,25}$/u.test(word);
}

/**
 * Every spelling with one letter dropped, added, replaced or swapped with the next: about 53 for each letter.
 * `lastPlace` leaves out the edits that come after so many unchanged letters.
 */
export function typosOf(word: string, lastPlace = word.length): string[] {
  const letters = [...word];
  const alphabet = alphabetOf(word);
  const typos = new Set<string>();
  for (let index = 0; index <= Math.min(letters.length, lastPlace); index++) {
    const before = letters.slice(0, index).join('');
    const [letter = '', next = ''] = letters.slice(index, index + 2);
    const rest = letters.slice(index + 2).join('');
    typos.add(before + next + rest).add(before + next + letter + rest);
    for (const other of alphabet) {
      typos.add(before + other + next + rest).add(before + other + letter + next + rest);
    }
  }
  typos.delete(word);
  return [...typos];
}

/** About how many `typosOf` gives. */
export function typoCountOf(word: string): number {
  return 2 * word.length * alphabetOf(word).length;
}

const isLowSurrogate = (code: number): boolean => code >> 10 === 0x37;

/** Whether `typosOf(word)` has `candidate`, without making the list. */
export function isTypoOf(word: string, candidate: string): boolean {
  if (Math.abs(word.length - candidate.length) > 2 || word === candidate) return false;
  let start = 0;
  while (word.charCodeAt(start) === candidate.charCodeAt(start)) start++;
  if (isLowSurrogate(word.charCodeAt(start))) start--;
  let [wordEnd, candidateEnd] = [word.length, candidate.length];
  while (wordEnd > start && candidateEnd > start && word[wordEnd - 1] === candidate[candidateEnd - 1]) {
    wordEnd--;
    candidateEnd--;
  }
  if (isLowSurrogate(word.charCodeAt(wordEnd))) [wordEnd, candidateEnd] = [wordEnd + 1, candidateEnd + 1];
  // Two letters are at most four code units.
  if (wordEnd - start > 4 || candidateEnd - start > 4) return false;
  const [dropped, added] = [[...word.slice(start, wordEnd)], [...candidate.slice(start, candidateEnd)]];
  if (dropped.length === 2 && added.length === 2) return dropped[0] === added[1] && dropped[1] === added[0];
  if (dropped.length > 1 || added.length > 1) return false;
  return added[0] === undefined || alphabetOf(word).includes(added[0]);
}
