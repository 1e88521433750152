import { hash } from 'node:crypto';
import fc from 'fast-check';
import { nip77 } from 'nostr-tools';
import { describe, expect, test } from 'vitest';
import { ItemSet, mergeItems, packItems } from '../../../features/transfer/negentropy/item-set.ts';
import { advance, initiate, respond } from '../../../features/transfer/negentropy/reconcile.ts';

const setOf = (items) => new ItemSet(packItems(items));
const sortedIds = (items) => items.map(({ id }) => id).sort();

/** Two overlapping sets. A small `span` puts many items in one second. */
const sides = (firstSecond) =>
  fc
    .record({
      sizes: fc.tuple(...[0, 1, 2].map(() => fc.constantFrom(0, 1, 31, 32, 200, 1500))),
      span: fc.constantFrom(1, 7, 1_000_000),
      salt: fc.nat(),
    })
    .map(({ sizes, span, salt }) => {
      const [shared, ours, theirs] = sizes.map((size, side) =>
        Array.from({ length: size }, (_, index) => {
          const id = hash('sha256', `${salt} ${side} ${index}`);
          return { id, created_at: firstSecond + (Number.parseInt(id.slice(-6), 16) % span) };
        }),
      );
      return { shared, ours, theirs };
    });

describe('set reconciliation', () => {
  test.each([0, 2 ** 32])('finds exactly the differences within the frame size, from second %d', (firstSecond) => {
    const property = fc.property(sides(firstSecond), ({ shared, ours, theirs }) => {
      const [client, relay] = [setOf([...shared, ...ours]), setOf([...shared, ...theirs])];
      const [have, need] = [new Set(), new Set()];
      for (let message = initiate(client); message; ) {
        const answer = respond(relay, message, 4096);
        expect(Math.max(message.length, answer.length) / 2).toBeLessThanOrEqual(4096);
        const round = advance(client, answer, 4096);
        for (const id of round.have) have.add(id);
        for (const id of round.need) need.add(id);
        message = round.next;
      }
      expect([[...have].sort(), [...need].sort()]).toEqual([sortedIds(ours), sortedIds(theirs)]);
    });
    fc.assert(property, { seed: 77, numRuns: 25 });
  });

  test("answers nostr-tools' client, and agrees with it on every fingerprint", () => {
    const property = fc.property(sides(1_700_000_000), ({ shared, ours, theirs }) => {
      const storage = new nip77.NegentropyStorageVector();
      for (const { created_at, id } of [...shared, ...ours]) storage.insert(created_at, id);
      storage.seal();
      const client = new nip77.Negentropy(storage);
      const relay = setOf([...shared, ...theirs]);
      const [have, need] = [new Set(), new Set()];
      let message = client.initiate();
      if (storage.size() >= 32) expect(respond(setOf([...shared, ...ours]), message)).toBe('61');
      while (message) message = client.reconcile(respond(relay, message), have.add.bind(have), need.add.bind(need));
      expect([[...have].sort(), [...need].sort()]).toEqual([sortedIds(ours), sortedIds(theirs)]);
    });
    fc.assert(property, { seed: 77, numRuns: 20 });
  });

  test('merging keeps the order and drops repeats', () => {
    const property = fc.property(sides(0), ({ shared, ours, theirs }) => {
      const merged = mergeItems(packItems([...shared, ...ours]), packItems([...theirs, ...shared]));
      return merged.equals(packItems([...shared, ...ours, ...theirs]));
    });
    fc.assert(property, { seed: 77, numRuns: 10 });
  });

  test('a later version is answered with ours', () => {
    expect(respond(setOf([]), '62ffff')).toBe('61');
  });

  test.each([
    ['', /hex/],
    ['6', /hex/],
    ['61zz', /hex/],
    [7, /hex/],
    ['00', /version/],
    ['610000', /cut short/],
    ['61000002ffffff7f', /cut short/],
    ['610021', /longer than an id/],
    ['61000003', /unknown mode/],
    [`61${'ff'.repeat(11)}`, /over 64 bits/],
  ])('refuses the message %j', (message, cause) => {
    expect(() => respond(setOf([]), message)).toThrow(cause);
  });
});
