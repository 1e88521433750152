import fc from 'fast-check';
import { expect, it } from 'vitest';
import { answerOf, searchStringOf } from './model.ts';
import { describeStores, HOUR, keyOf, make, NOW } from './support.ts';

const seed = 50;
const word = fc.constantFrom(
  ...'relay relays realy delay rely zap zaps nostr nostril noster bird birds the'.split(' '),
);
/** In no note. Some begin one word and are a typo of another. */
const absentWord = fc.constantFrom('relai', 'nostri', 'noste', 'birdz', 'rel');
const person = fc.constantFrom(...'abcdefghijkl');
const author = fc.constantFrom(...'abcde');
// Few distinct ages, so that ties are common. No two lie whole days apart, where `hot` ties only before rounding.
const age = fc.integer({ min: 0, max: 30 }).map((step) => step ** 2 * 311);

const notes = fc
  .sample(fc.tuple(author, age, fc.array(word, { maxLength: 8 })), { seed, numRuns: 120, unbiased: true })
  .map(([by, age, words]) => make({ by, age, content: words.join(' ') }));
const referrers = fc
  .sample(
    fc.tuple(
      person,
      age,
      fc.nat(59),
      fc.constantFrom([7, '+'], [7, '🔥'], [7, '-'], [7, '-'], [6, ''], [1, 'the relay']),
    ),
    {
      seed,
      numRuns: 400,
      unbiased: true,
    },
  )
  .map(([by, age, target, [kind, content]]) => make({ by, age, kind, content, tags: [['e', notes[target].id]] }));
const deleted = [...notes, ...referrers].filter((_, index) => index % 9 === 0);
const deletions = deleted.map(({ id, pubkey }) => ({ ...make({ kind: 5, tags: [['e', id]] }), pubkey }));
const everything = [...notes, ...referrers, ...deletions];
const remaining = everything.filter((event) => !deleted.includes(event));

const sometimes = (arbitrary, otherwise) => fc.oneof(fc.constant(otherwise), fc.constant(otherwise), arbitrary);
const query = fc.record({
  words: fc.array(fc.oneof(word, absentWord), { maxLength: 2 }),
  autocomplete: sometimes(fc.constant(true), false),
  phrase: sometimes(fc.array(word, { minLength: 1, maxLength: 2 }), []),
  excluded: sometimes(fc.array(word, { maxLength: 2 }), []),
  sort: fc.constantFrom(undefined, undefined, 'relevance', 'top', 'hot', 'rising', 'controversial'),
  distinct: sometimes(fc.constant(true), false),
});
const filter = fc
  .record({
    authors: sometimes(fc.uniqueArray(author.map(keyOf), { minLength: 1, maxLength: 2 })),
    kinds: sometimes(fc.constant([1])),
    since: sometimes(fc.constant(NOW - 30 * HOUR)),
    until: sometimes(fc.constant(NOW - 2 * HOUR)),
    limit: fc.constantFrom(1, 3, 10, 1000),
  })
  .map((fields) => JSON.parse(JSON.stringify(fields)));

describeStores('against a naive model', (subject) => {
  it('gives the same matches, order and counts, whatever order the events came in', async () => {
    const shuffled = everything.toSorted((a, b) => (a.id < b.id ? -1 : 1));
    for (let start = 0; start < shuffled.length; start += 150) {
      // The batches overlap, so some events are delivered twice.
      await subject().write(...shuffled.slice(start, start + 170));
      await subject().store.upkeep(NOW);
    }
    const check = async (query, filter) => {
      const { ids, count } = answerOf(remaining, query, filter, NOW);
      const search = searchStringOf(query);
      expect(await subject().find({ ...filter, search })).toEqual(ids);
      expect(await subject().count({ ...filter, search })).toBe(count);
    };
    const blank = { words: [], phrase: [], excluded: [] };
    await subject().settled(async () => {
      for (const sort of ['top', 'controversial']) await check({ ...blank, sort }, { limit: 1000 });
      await check({ ...blank, words: ['relay'] }, { limit: 1000 });
    });
    await fc.assert(fc.asyncProperty(query, filter, check), { seed, numRuns: 100 });
  });
});
