import fc from 'fast-check';
import { expect, test } from 'vitest';
import { countUnion } from '../../../../lib/store/opensearch/sorted-union.ts';

test('the union of paged lists has each value once', async () => {
  const list = fc.subarray([...'abcdefghijklmnop']);
  await fc.assert(
    fc.asyncProperty(fc.array(list, { maxLength: 4 }), fc.integer({ min: 1, max: 5 }), async (lists, size) => {
      const readers = lists.map(
        (values) =>
          async (after = '') =>
            values.filter((value) => value > after).slice(0, size),
      );
      const seen = [];
      const count = await countUnion(readers, size, (value) => seen.push(value));
      expect(seen.sort()).toEqual([...new Set(lists.flat())].sort());
      expect(count).toBe(seen.length);
    }),
    { seed: 45, numRuns: 200 },
  );
});
