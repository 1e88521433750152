import fc from 'fast-check';
import { expect, test } from 'vitest';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { HyperLogLog, hllOffsetOf } from '../../../lib/nostr/hll.ts';
import { answerOf, isDeleted, isDeletedById, matchesOf, newerVersionsOf, survivorsOf } from './model.ts';
import { describeStore, event, hexOf, readOptions, recordOf, TINY_CACHE } from './support.ts';

const seed = Number(process.env.TEST_SEED ?? 1);
const EVENTS = 40;
const SECONDS = 6;
const FAR = 4_000_000_000;
const KINDS = [0, 1, 1, 1, 3, 4, 5, 5, 7, 62, 1059, 10002, 30023, 30023];
const WORDS = ['', 'a', 'A', 'a:b', 'two words', '日本'];

const below = (count) => fc.integer({ min: 0, max: count - 1 });
const maybe = (arbitrary, odds = 2) =>
  fc.oneof({ arbitrary, weight: 1 }, { arbitrary: fc.constant(undefined), weight: odds });
const some = (arbitrary, maxLength = 3) => fc.uniqueArray(arbitrary, { minLength: 1, maxLength });
const [key, index, word, kind] = [below(4), below(EVENTS), fc.constantFrom(...WORDS), fc.constantFrom(...KINDS)];

const eventShape = fc.record({
  author: key,
  kind,
  second: below(SECONDS),
  d: maybe(fc.constantFrom('', 'a', 'a:b'), 1),
  t: maybe(some(word), 1),
  topic: maybe(some(word)),
  p: maybe(some(key), 1),
  e: maybe(some(index, 6), 1),
  a: maybe(fc.tuple(fc.constantFrom(0, 10002, 30023), key, fc.constantFrom('', 'a'))),
  expiry: maybe(fc.constantFrom(FAR, FAR + 1), 6),
  isLarge: maybe(fc.constant(true), 6),
  isElsewhere: fc.boolean(),
});
const filterShape = fc.record({
  ids: maybe(some(index, 12), 5),
  authors: maybe(some(key)),
  kinds: maybe(some(kind, 10), 1),
  t: maybe(some(word), 4),
  topic: maybe(some(word), 8),
  allT: maybe(some(word, 2), 6),
  allP: maybe(some(key, 2), 8),
  p: maybe(some(key), 4),
  since: maybe(below(SECONDS), 3),
  until: maybe(below(SECONDS), 3),
  limit: fc.constantFrom(0, 1, 2, 3, 5, 100),
});
const readShape = fc.record({
  filters: fc.oneof(fc.tuple(filterShape), fc.array(filterShape, { minLength: 2, maxLength: 3 })),
  privateKinds: fc.constantFrom([], [4, 1059], [4, 1059]),
  authorOnlyKinds: fc.constantFrom([], [4]),
  readers: maybe(some(key, 2), 1),
  bannedAuthors: maybe(some(key, 1), 3),
  bannedIds: maybe(some(index, 8), 3),
  now: fc.constantFrom(FAR - 1, FAR, FAR + 1),
});

/** Each run has keys, ids and seconds of its own, so that all runs can share a store. */
function worldOf(run) {
  const start = 1000 + run * SECONDS;
  // Ids and keys often share their starts or their ends, as mined ones can.
  const alike = (name, number) => {
    const [own, shared] = [hexOf(`${run} ${name} ${number}`), hexOf(`${run} ${name}`)];
    return [
      own,
      shared.slice(0, 20) + own.slice(20),
      own.slice(0, 48) + shared.slice(48),
      own.slice(0, 48) + shared.slice(48),
      shared.slice(0, 20) + own.slice(20),
    ][number % 5];
  };
  const keyOf = (number) => alike('key', number);
  const idOf = (number) => alike('id', number);
  const tagsOf = (name, values = []) => values.map((value) => [name, value]);
  const defined = (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));
  return {
    range: { since: start, until: start + SECONDS - 1 },
    eventOf: (shape, number) =>
      event({
        id: idOf(number),
        pubkey: keyOf(shape.author),
        kind: shape.kind,
        created_at: start + shape.second,
        content: shape.isLarge ? 'é'.repeat(3000) : shape.isElsewhere ? 'elsewhere' : '',
        tags: [
          ...tagsOf('d', shape.d === undefined ? [] : [shape.d]),
          ...tagsOf('t', shape.t),
          ...tagsOf('topic', shape.topic),
          ...tagsOf('p', shape.p?.map(keyOf)),
          ...tagsOf('e', shape.e?.map(idOf)),
          ...tagsOf('a', shape.a && [`${shape.a[0]}:${keyOf(shape.a[1])}:${shape.a[2]}`]),
          ...tagsOf('expiration', shape.expiry && [String(shape.expiry)]),
        ],
      }),
    filterOf: (shape) =>
      defined({
        ids: shape.ids?.map(idOf),
        authors: shape.authors?.map(keyOf),
        kinds: shape.kinds,
        '#p': shape.p?.map(keyOf),
        '#t': shape.t,
        '#topic': shape.topic,
        '&t': shape.allT,
        '&p': shape.allP?.map(keyOf),
        since: start + (shape.since ?? 0),
        until: start + (shape.until ?? SECONDS - 1),
        limit: shape.limit,
      }),
    optionsOf: ({ now, privateKinds, authorOnlyKinds, readers = [], bannedAuthors = [], bannedIds = [] }) =>
      readOptions({
        now,
        visibility: {
          privateKinds,
          authorOnlyKinds,
          readers: readers.map(keyOf),
          bannedAuthors: new Set(bannedAuthors.map(keyOf)),
          bannedIds: new Set(bannedIds.map(idOf)),
        },
      }),
  };
}

function checkOutcomes(written, outcomes) {
  for (const event of written) {
    const own = outcomes.filter(([id]) => id === event.id).map(([, outcome]) => outcome);
    const possible = ['stored', 'duplicate'];
    if (isDeleted(event, written)) possible.push('deleted');
    if (newerVersionsOf(event, written).length > 0) possible.push('superseded');
    // A version deleted by id may leave its mark on the whole address.
    if (newerVersionsOf(event, written).some((newer) => isDeleted(newer, written))) possible.push('deleted');
    expect(possible).toEqual(expect.arrayContaining(own));
    const timesStored = own.filter((outcome) => outcome === 'stored').length;
    expect(timesStored).toBeLessThanOrEqual(1);
    if (possible.length === 2) expect(timesStored).toBe(1);
  }
}

async function checkRead(store, stored, filters, options) {
  const expected = answerOf(stored, filters, options);
  const context = JSON.stringify({ filters, ...options }, (_, value) => (value instanceof Set ? [...value] : value));
  const { events, more = expected.more } = await store.query(filters, options);
  expect({ events, more }, context).toEqual({
    events: expected.events.map((event) => serializeEvent(event)),
    more: expected.more,
  });

  const offset = hllOffsetOf(filters);
  const hll = offset === undefined ? undefined : new HyperLogLog(offset);
  for (const { pubkey } of expected.all) hll?.add(pubkey);
  const counted = await store.reader.count(filters, options);
  expect([counted.count, counted.hll], context).toEqual([expected.all.length, hll?.toHex()]);

  const oldest = matchesOf(stored, filters[0], options).reverse().slice(0, filters[0].limit);
  expect(await store.scan(filters[0], { ...options, order: 'oldest' }), context).toEqual(oldest);
}

describeStore(
  'against a naive model',
  (store, target) => {
    test('shuffled, repeated and concurrent writes give the same answers to random reads', async () => {
      let run = 0;
      const scenario = fc.record({
        shapes: fc.array(eventShape, { minLength: EVENTS, maxLength: EVENTS }),
        order: fc.shuffledSubarray([...Array(EVENTS * 2).keys()], { minLength: EVENTS * 2 }),
        batchSize: fc.constantFrom(...(target === 'embedded' ? [1, 3] : []), 10, 40, 80),
        isConcurrent: fc.boolean(),
        reads: fc.array(readShape, { minLength: 12, maxLength: 12 }),
      });
      const property = fc.asyncProperty(scenario, async ({ shapes, order, batchSize, isConcurrent, reads }) => {
        const world = worldOf(run++);
        const written = shapes.map(world.eventOf);
        const records = order.map((number) => recordOf(written[number % EVENTS]));
        const outcomes = [];
        const write = async (instance, batch) => {
          if (batch.length === 0) return;
          for (const [position, outcome] of (await instance.write(batch)).entries()) {
            outcomes.push([batch[position].event.id, outcome]);
          }
        };
        while (records.length > 0) {
          await Promise.all([
            write(store().writer, records.splice(0, batchSize)),
            write(store().reader, records.splice(0, isConcurrent ? batchSize : 0)),
          ]);
          // Reading halfway leaves a cache with events that the later writes replace and delete.
          for (const read of reads) await store().query(read.filters.map(world.filterOf), world.optionsOf(read));
          if (records.length === EVENTS) await store().writer.upkeep(world.range.until);
        }
        checkOutcomes(written, outcomes);

        // The one case where order may matter: whether a version that was deleted by id still replaces older ones.
        const undecided = written.filter((event) => {
          const newer = newerVersionsOf(event, written);
          return (
            newer.length > 0 && !isDeleted(event, written) && newer.every((other) => isDeletedById(other, written))
          );
        });
        const found = await store().find(world.range, { now: FAR - 1 });
        const stored = [
          ...survivorsOf(written),
          ...undecided.filter(({ id }) => found.some((event) => event.id === id)),
        ];
        await checkRead(store(), stored, [{ ...world.range, limit: 100 }], readOptions({ now: FAR - 1 }));
        for (const read of reads)
          await checkRead(store(), stored, read.filters.map(world.filterOf), world.optionsOf(read));
      });
      const numRuns = Number(process.env.TEST_RUNS ?? (target === 'embedded' ? 30 : 6));
      await fc.assert(property, { seed, numRuns, endOnFailure: true, unbiased: true, includeErrorInReport: true });
    });
  },
  ['embedded', 'cluster', TINY_CACHE],
);
