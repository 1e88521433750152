import fc from 'fast-check';
import { matchFilter } from 'nostr-tools/filter';
import { expect, test } from 'vitest';
import { choose, summarize } from '../../../lib/bus/log-summary.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { LiveIndex } from '../../../services/gateway/live-index.ts';

const key = fc.constantFrom(...['a', 'b', 'c'].map((digit) => digit.repeat(64)));
const kind = fc.constantFrom(0, 1, 7);
const time = fc.integer({ min: 1, max: 5 });
const value = fc.oneof(key, fc.constantFrom('', 'x', 'X', '1', '],"content":'));
const some = (item) => fc.uniqueArray(item, { maxLength: 3 });
const filter = fc.record(
  {
    ids: some(key),
    authors: some(key),
    kinds: some(kind),
    since: time,
    until: time,
    '#e': some(value),
    '#topic': some(value),
  },
  { requiredKeys: [] },
);
const sparseFilter = fc
  .tuple(filter, fc.subarray(['ids', 'authors', 'kinds', 'since', 'until', '#e', '#topic'], { maxLength: 3 }))
  .map(([full, fields]) => Object.fromEntries(Object.entries(full).filter(([field]) => fields.includes(field))));
const event = fc.record({
  id: key,
  pubkey: key,
  kind,
  created_at: time,
  tags: fc.array(fc.oneof(fc.tuple(fc.constantFrom('e', 'E', 'topic'), value), fc.constant(['e'])), { maxLength: 4 }),
});
const step = fc.oneof(
  fc.record({ add: fc.array(sparseFilter, { minLength: 1, maxLength: 3 }) }),
  fc.record({ remove: fc.nat() }),
  fc.record({ event }),
);

test('the live index agrees with trying every filter', () => {
  let matches = 0;
  let ruledOut = 0;
  fc.assert(
    fc.property(fc.array(step, { maxLength: 80, size: 'max' }), (steps) => {
      const index = new LiveIndex();
      const open = [];
      for (const { add, remove, event: published } of steps) {
        if (add) {
          open.push({ filters: add.map((added) => ({ filter: added })) });
          index.add(open.at(-1));
        } else if (published) {
          const json = serializeEvent({ ...published, content: '[]', sig: '' });
          const mayMatch = index.mayMatch(json, published.kind);
          const { places } = choose(summarize([json]), (...marked) => index.mayMatchMarks(...marked));
          expect(places).toEqual(mayMatch ? [0] : []);
          const matched = index.match(published);
          if (!mayMatch) expect(matched.size).toBe(0);
          if (!mayMatch && open.length > 0) ruledOut++;
          const expected = open.map(({ filters }) => filters.some((live) => matchFilter(live.filter, published)));
          expect(open.map((subscriber) => matched.has(subscriber))).toEqual(expected);
          expect(matched.size).toBe(expected.filter(Boolean).length);
          matches += matched.size;
        } else if (open.length > 0) {
          index.remove(open.splice(remove % open.length, 1)[0]);
        }
        expect(index.size).toBe(open.length);
      }
    }),
    { seed: 20261220, numRuns: 300 },
  );
  expect(matches).toBeGreaterThan(1000);
  expect(ruledOut).toBeGreaterThan(20);
});

test('an event is tried only against filters that name one of its values', () => {
  const index = new LiveIndex();
  for (let number = 0; number < 1000; number++) {
    index.add({ filters: [{ filter: { kinds: [1], '#p': [String(number).padStart(64, '0')] } }] });
  }
  let reads = 0;
  const counted = {
    tags: [['p', '7'.padStart(64, '0')]],
    get kind() {
      reads++;
      return 1;
    },
  };
  expect(index.match(counted).size).toBe(1);
  expect(reads).toBeLessThan(5);
});
