// Takes case, accents and other differences that people do not type out of a text.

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

/** Normalizing sorts a run of marks in quadratic time, and spells out two Arabic honorifics as whole sentences. */
const COSTLY = /(?<![\p{M}\uff9e\uff9f])[\p{M}\uff9e\uff9f]{32,}|[\ufdfa\ufdfb]/gu;

/** Normalizing would make these part of the word before them. */
const SUPERSCRIPTS = /[™℠¹²³⁰⁴-⁹]/g;

/** Dropping what is invisible can join short runs of marks into a long one, so those are dropped twice. */
export function foldWhole(text: string): string {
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

/**
 * A character before which a text can be cut, and folded in two parts with the same result. That rules out marks,
 * Hangul's letters, what is dropped, and what decomposes into any of those.
 */
const FOLDS_ALONE = new RegExp(
  `(?!${IGNORED.source})[^\\p{M}\\p{Cs}\\u0e33\\u0eb3\\u1100-\\u11ff\\u3130-\\u318f\\ufdfa\\ufdfb\\ufcf2-\\ufcf4` +
    '\\ufe70-\\ufe7f\\uff9e-\\uffdc\\u{16d40}-\\u{16d7f}]',
  'gu',
);

/** The first place after `place` where the text can be cut, or its end. */
export function nextCutIn(text: string, place: number): number {
  // From the middle of a surrogate pair, the search would step back.
  FOLDS_ALONE.lastIndex = place + 1;
  return FOLDS_ALONE.exec(text)?.index ?? text.length;
}

/** What folding does to a character. What it does to a `Joined` one depends on the neighbours. */
const Effect = { Kept: 1, Changed: 2, Joined: 3 } as const;
/** By code point, and 0 until it is first met. */
const effects = new Uint8Array(0x110000);
/** By code point. Unicode has some thousands of these. */
const changes = new Map<number, string>();
/** These are dropped, and are common among emoji. */
const JOINER = /\u200c|\u200d|\ufe0e|\ufe0f/;

function learnEffectOn(code: number): number {
  const character = String.fromCodePoint(code);
  const folded = foldWhole(character);
  FOLDS_ALONE.lastIndex = 0;
  if (!FOLDS_ALONE.test(character) && !JOINER.test(character)) effects[code] = Effect.Joined;
  else effects[code] = folded === character ? Effect.Kept : Effect.Changed;
  if (effects[code] === Effect.Changed) changes.set(code, folded);
  return effects[code] as number;
}

/** `foldWhole`, in a fraction of the time for the many texts whose characters all fold alone. */
export function fold(text: string): string {
  let folded = '';
  let copied = 0;
  for (let place = 0; place < text.length; place++) {
    if (text.charCodeAt(place) < 0x80) continue;
    const code = text.codePointAt(place) as number;
    const effect = effects[code] || learnEffectOn(code);
    if (effect === Effect.Joined) return foldWhole(text);
    const start = place;
    if (code > 0xffff) place++;
    if (effect === Effect.Kept) continue;
    folded += text.slice(copied, start) + changes.get(code);
    copied = place + 1;
  }
  return (folded + text.slice(copied)).toLowerCase();
}
