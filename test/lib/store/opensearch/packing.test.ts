import { expect, test } from 'vitest';
import { serializeEvent } from '../../../../lib/nostr/event.ts';
import { pack, unpack } from '../../../../lib/store/opensearch/packing.ts';
import { author } from '../../../support/events.ts';

const roundTrip = (text) => {
  const packed = pack(Buffer.from(text));
  expect(packed.includes(0xff)).toBe(false);
  expect(unpack(packed.toString('base64')).toString()).toBe(text);
  return packed;
};

test('any mix of quotes, tags and runs of digits comes back whole', () => {
  const pieces = [
    '"',
    '"],["p","',
    '"],["p",',
    'é😀',
    '\\"',
    'A',
    '0',
    'ff'.repeat(32),
    'fe01'.repeat(16),
    'a'.repeat(63),
  ];
  let seed = 1;
  const below = (count) => {
    seed = (seed * 48271) % 2147483647;
    return seed % count;
  };
  for (let round = 0; round < 3000; round++) {
    roundTrip(Array.from({ length: below(12) }, () => pieces[below(pieces.length)]).join(''));
  }
  roundTrip(`"${'ff'.repeat(1_500_000)}`);
});

test('a follow list takes under half of its room', () => {
  const tags = Array.from({ length: 100 }, () => ['p', author().pubkey]);
  const json = serializeEvent(author().sign({ kind: 3, tags, content: '' }));
  expect(roundTrip(json).length).toBeLessThan(json.length / 2);
});

test('plain JSON is read too, and a damaged event is refused', () => {
  const json = Buffer.from(serializeEvent(author().sign({ content: 'hello' })));
  expect(unpack(json.toString('base64'))).toEqual(json);
  expect(() => unpack(pack(json).toString('base64', 0, 50))).toThrow('damaged');
});
