import fc from 'fast-check';
import { noteEncode, npubEncode } from 'nostr-tools/nip19';
import { expect, test } from 'vitest';
import { parseExpression } from '../../../features/policy/expression/parser.ts';
import { checkExpression, evaluate } from '../../../features/policy/rules/expression.ts';
import { note } from './support.ts';

const target = note({ created_at: 1000 });
const event = note({
  created_at: 1000,
  content: 'Buy SPAM now 🐦\nsecond "line" 42',
  tags: [['t', 'a'], ['t', 'b'], ['-'], ['e', target.id], ['p', target.pubkey]],
});
const matches = (source, subject = event) =>
  evaluate(parseExpression(source), subject, { query: async ([{ ids }]) => (ids[0] === target.id ? [target] : []) });

test.each([
  ['kind == 1 AND content matches ".*SPAM.*"', true],
  ['content matches "spam"', false],
  ['content matches "(?i)spam" and content matches "\\d+$"', true],
  ['kind != 1', false],
  ['kind < 1 OR kind > 1', false],
  ['kind <= 1 AND kind >= 1', true],
  ['content contains "spam"', true],
  ['content contains "\\nsecond \\"line"', true],
  ["content starts_with 'buy'", true],
  ['content starts_with "spam"', false],
  ['content ends_with "42"', true],
  ['content ends_with "buy"', false],
  ['content_length == 31', true],
  ['kind in [6, 7]', false],
  ['kind not_in [6, 7]', true],
  ['kind == 1 OR kind == 2 AND kind == 3', true],
  ['(kind == 1 OR kind == 2) AND kind == 3', false],
  ['NOT kind == 1 OR kind == 1', true],
  ['NOT (kind == 1 OR kind == 2) # a comment', false],
  ['tag[t] == "b" AND tag[t].value == "a"', true],
  ['tag[t] != "b"', false],
  ['tag[t] not_in ["c"]', true],
  ['tag[T] exists', false],
  ['tag[x] != "b" OR tag[x] not_in ["b"]', false],
  ['tag[-] exists AND tag[t] exists true AND tag[x] exists false', true],
  ['tag[t].count == 2 AND tag[x].count == 0', true],
  ['tag[p] == pubkey', false],
  ['referenced_created_at == created_at', true],
  ['referenced_created_at < 1000', false],
])('%s is %s', async (source, expected) => expect(await matches(source)).toBe(expected));

test('keys and ids may be written in any form', async () => {
  const npub = npubEncode(event.pubkey);
  const parts = [
    `pubkey == "${npub}"`,
    `pubkey in ["${event.pubkey.toUpperCase()}"]`,
    `npub == "${event.pubkey}"`,
    `npub starts_with "${npub.slice(0, 12)}"`,
    `id == "${noteEncode(event.id)}"`,
    `tag[p] == "${npubEncode(target.pubkey)}"`,
  ];
  expect(await matches(parts.join(' AND '))).toBe(true);
});

test('a target that is not stored compares as false, and none is looked up needlessly', async () => {
  const orphan = note({ tags: [['e', note().id]] });
  expect(await matches('referenced_created_at != created_at OR referenced_created_at exists', orphan)).toBe(false);
  expect(matches('kind == 7 AND referenced_created_at == created_at')).toBe(false);
});

test.each([
  ['', 0, 'expected a field'],
  ['kind = 1', 5, 'write =='],
  ['kind == 1 AND', 13, 'the expression ends'],
  ['kind == 1 && kind == 2', 10, 'write AND'],
  ['kind == 1 AND constructor == 2', 14, 'unknown field'],
  ['kind == "1"', 8, 'whole number'],
  ['kind contains "1"', 5, 'needs a string'],
  ['content contains "\u200b"', 17, 'needs visible text'],
  ['content > 1', 8, 'needs a number'],
  ['content == spam', 11, 'in quotes'],
  ['content == "spam', 11, 'never closed'],
  ['content matches "(?<=a)b"', 16, 'no look-around'],
  ['(kind == 1', 10, 'or )'],
  ['kind in [1 2]', 11, ', or ]'],
  ['tag[e].size > 1', 6, '.count or .value'],
  ['pubkey == "abc"', 10, 'public key'],
  ['('.repeat(100), 51, 'nested'],
])('%s is refused at %i', (source, position, cause) => {
  expect(checkExpression(source)).toMatchObject({ position, message: expect.stringContaining(cause) });
});

test('any text either parses or is refused at a position inside it', () => {
  const piece = fc.constantFrom(
    ...'kind content tag[ tag[e] .count ] [ ( ) , " \' \\ # == < in exists matches NOT AND OR 1 🐦'.split(' '),
    ' ',
    '\n',
  );
  const property = fc.property(fc.array(piece, { maxLength: 12 }), (pieces) => {
    const source = pieces.join('');
    expect(checkExpression(source)?.position ?? 0).toBeLessThanOrEqual(source.length);
  });
  fc.assert(property, { seed: 7, numRuns: 1000 });
});

test('a pattern that would backtrack for ever ends', async () => {
  expect(await matches('content matches "^(a+)+$"', note({ content: `${'a'.repeat(50_000)}!` }))).toBe(false);
});
