// A worker thread runs compiled code, so this loads the store from dist/.
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { monotonicNow } from '../../../lib/clock.ts';
import { event, log, readOptions, StorePair } from './support.ts';

const notes = Array.from({ length: 3 }, (_, index) => event({ created_at: 9 - index, content: 'heron' }));
let pair = null;
let store = null;

beforeAll(async () => {
  const { openSqliteStore } = await import(new URL('../../../dist/lib/store/sqlite/index.js', import.meta.url).href);
  pair = await StorePair.open('embedded');
  await pair.write(...notes);
  await pair.settle();
  store = await openSqliteStore(pair.config, log, true);
});
afterAll(async () => {
  await store.close();
  await pair.destroy();
});

const find = async (filter, options) =>
  (await store.query([{ limit: 9, ...filter }], readOptions(options))).events.map((json) => JSON.parse(json));

test('more searches than there are threads each get their own view, and their own refusal', async () => {
  const hiding = (note) => find({ search: 'heron' }, { visibility: { bannedIds: new Set([note.id]) } });
  const results = await Promise.allSettled([
    ...notes.map(hiding),
    find({ search: 'sort:top sort:hot' }),
    find({ search: 'heron' }, { deadline: monotonicNow() - 1 }),
    find({ search: 'heron' }),
  ]);
  expect(results.map(({ value, reason }) => value ?? reason.prefix)).toEqual([
    ...notes.map((hidden) => notes.filter((note) => note !== hidden)),
    'invalid',
    'error',
    notes,
  ]);
});

test('a read that is slow on the caller’s thread is finished on another', async () => {
  let looks = 0;
  // On this thread only a look takes time, however busy the machine is.
  const start = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => start + 30 * looks);
  onTestFinished(() => clock.mockRestore());
  // Only this thread has the slow method, since another gets a copy of the set.
  const bannedIds = Object.defineProperty(new Set([notes[0].id]), 'has', {
    value() {
      looks++;
      return true;
    },
  });
  expect(await find({ kinds: [1], limit: 2 }, { visibility: { bannedIds } })).toEqual(notes.slice(1));
  expect(looks).toBe(1);
});
