// Generators of JSON text that is nearly right. They build text, since JSON.stringify cannot nest this deep.
import fc from 'fast-check';

export const SEED = Number(process.env.FUZZ_SEED ?? 5);
/** FUZZ_FACTOR=20 makes a longer run. */
export const runs = (count) => ({ seed: SEED, numRuns: count * Number(process.env.FUZZ_FACTOR ?? 1) });

export const nested = (depth) => `${'['.repeat(depth)}${']'.repeat(depth)}`;
const nestedObjects = (depth) => `${'{"a":'.repeat(depth)}0${'}'.repeat(depth)}`;

const NUMBERS = '0 -0 -1 1.5 65535 65536 2147483648 8589934591 8589934592 9007199254740993 1e308 1e999 -1e999';
const TEXTS = ['', ' ', '\0', '\ud800', '\n', '__proto__', 'f'.repeat(64), 'F'.repeat(64), 'x'.repeat(33_000)];

export const oddValue = fc.oneof(
  fc.constantFrom(...NUMBERS.split(' ')),
  fc.constantFrom(...TEXTS.flatMap((text) => [JSON.stringify(text), JSON.stringify([text]), JSON.stringify([[text]])])),
  fc.constantFrom('null', 'true', '[]', '{}', '[null]', '{"toString":1}', '{"__proto__":{"kinds":[1]}}'),
  fc.constantFrom(nested(100), nested(20_000), nestedObjects(20_000)),
  fc.json({ maxDepth: 3 }),
);

const objectText = (entries) => `{${entries.map(([name, text]) => `${JSON.stringify(name)}:${text}`).join(',')}}`;

/** `value` with one field set to something odd. */
export const withOddField = (value, names = Object.keys(value)) =>
  fc.tuple(fc.constantFrom(...names, '__proto__'), oddValue).map(([odd, text]) => {
    const others = Object.entries(value).filter(([name]) => name !== odd);
    return objectText([...others.map(([name, field]) => [name, JSON.stringify(field)]), [odd, text]]);
  });

/** The text with a piece cut out, repeated or replaced. */
export const damaged = (text) =>
  fc
    .tuple(fc.nat(text.length), fc.nat(8), fc.constantFrom('', '"', '\\', '[', ']', '{', ',', '\0', '🐦', ' ', '\\u'))
    .map(([at, length, insert]) => text.slice(0, at) + insert + text.slice(at + length));

const PIECES = [
  ...'rook " “ - -" : * ( ) \\ / ~ ^ AND 漢字 🐦 é \u0301 \u200d \ud800 \0 # @ https://a.b/c nostr:npub1'.split(' '),
  ...'sort: sort:top sort:hot language: language:en domain: domain:a.b domain:. nsfw:true media: distinct:author'.split(
    ' ',
  ),
  ...[' ', ' ', ' ', 'a'.repeat(300), '"'.repeat(300), 'a:'.repeat(150)],
];
export const searchText = fc.oneof(
  fc.array(fc.constantFrom(...PIECES), { maxLength: 12 }).map((pieces) => pieces.join('')),
  fc.array(fc.constantFrom(...PIECES), { maxLength: 6 }).map((pieces) => pieces.join(' ')),
  fc.string({ unit: 'binary', maxLength: 40 }),
);

const FIELDS = [
  'ids',
  'authors',
  'kinds',
  'since',
  'until',
  'limit',
  'search',
  '#e',
  '#p',
  '#d',
  '#',
  '#\0',
  '&t',
  '&',
  'other',
];
export const filterText = fc.oneof(
  withOddField({ kinds: [1] }, FIELDS),
  withOddField({}, FIELDS),
  searchText.map((search) => JSON.stringify({ search })),
  oddValue,
);
