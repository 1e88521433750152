import { expect, onTestFinished, test, vi } from 'vitest';
import { TOO_SLOW } from '../../../lib/store/results.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { Hooks } from '../../../services/gateway/hooks.ts';
import { Query } from '../../../services/gateway/query.ts';
import { Reads } from '../../../services/gateway/reads.ts';

const connectionFrom = (network, fields = {}) => ({
  network,
  reads: {},
  source: { keys: [] },
  output: { isEmpty: true },
  indebtedUntil: 0,
  openedAt: performance.now(),
  ...fields,
});

/** `asked` gets each query that reaches the store, with `answer(took, answer)` to end it. */
function startReads() {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const [asked, answered] = [[], []];
  const request = (_queue, body, _timeout, receive) =>
    asked.push({
      ...body,
      answer(took, answer = { type: 'events', events: [] }) {
        receive({ ...answer, took });
        vi.advanceTimersByTime(1);
      },
    });
  const context = {
    config: parseConfig({ NUM_RELAY_WORKERS: '2' }),
    requester: { request },
    bus: { publish: async () => {} },
  };
  const reads = new Reads(context, new Hooks(), {}, (_, answer) => answered.push(answer.type));
  const ask = (connection, filter) => reads.add(Object.assign(new Query(connection, 'REQ', 's'), { asked: [filter] }));
  return { reads, asked, answered, ask };
}

test('a light query that overruns its time starts again as a heavy one, and its client hears only the result', () => {
  const { asked, answered, ask } = startReads();
  ask(connectionFrom('a'), { search: 'heron', limit: 10 });
  asked[0].answer(300, { type: 'failed', reason: TOO_SLOW });
  asked[1].answer(900);
  expect(asked.map(({ timeLimit }) => timeLimit)).toEqual([300, undefined]);
  expect(answered).toEqual(['events']);
});

test('a network cannot take every place, however many connections it opens', () => {
  const { asked, ask } = startReads();
  for (let count = 0; count < 300; count++) for (const limit of [10, 5000]) ask(connectionFrom('a'), { limit });
  expect(asked.filter(({ timeLimit }) => !timeLimit)).toHaveLength(1);
  expect(asked.length).toBeLessThan(12);
  for (const limit of [11, 4999]) ask(connectionFrom('b'), { limit });
  expect(asked.slice(-2).map(({ filters }) => filters[0].limit)).toEqual([11, 4999]);
  // Quick answers earn it more places, and every query gets its turn.
  for (let done = 0; done < asked.length; done++) {
    if (done === 60) expect(asked.length).toBeGreaterThan(160);
    asked[done].answer(0.5);
  }
  expect(asked).toHaveLength(602);
});

test.each(['before', 'after'])('a debt outlives a connection that closes %s the answer', (when) => {
  const { reads, asked, ask } = startReads();
  const [first, neighbour] = [connectionFrom('a'), connectionFrom('a')];
  const close = () => reads.debts.passOn(Object.assign(first, { closedAt: performance.now() }));
  ask(first, { limit: 5000 });
  vi.advanceTimersByTime(1000);
  if (when === 'before') close();
  asked.pop().answer(2050);
  if (when === 'after') close();

  ask(connectionFrom('a'), { search: 'again', limit: 1 });
  ask(connectionFrom('a'), { limit: 2 });
  ask(neighbour, { search: 'neighbour', limit: 3 });
  ask(connectionFrom('b'), { search: 'stranger', limit: 4 });
  vi.advanceTimersByTime(1900);
  expect(asked.map(({ filters }) => filters[0].limit)).toEqual([2, 3, 4]);
  vi.advanceTimersByTime(400);
  expect(asked.at(-1).filters[0].limit).toBe(1);
});

test('the time that a query was held for AUTH does not count against its wait for a turn', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const reasons = [];
  const reads = new Reads({ config: parseConfig({}) }, new Hooks(), {}, (_, { reason }) => reasons.push(reason));
  // Unread output keeps its queries from starting.
  const query = new Query(connectionFrom('a', { output: { isEmpty: false } }), 'REQ', 's');
  vi.advanceTimersByTime(30_000);
  reads.add(query);
  vi.advanceTimersByTime(9000);
  expect(reasons).toEqual([]);
  vi.advanceTimersByTime(1000);
  expect(reasons).toEqual(['rate-limited: the query waited too long for its turn']);
});

test('while writes are overloaded, heavy queries rest after each one and light queries do not', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const asked = [];
  const requester = { request: (_queue, _body, _timeout, answer) => asked.push(answer) };
  let isOverloaded = true;
  const reads = new Reads({ config: parseConfig({}), requester }, new Hooks(), {}, () => {}, {
    get isOverloaded() {
      return isOverloaded;
    },
    noteRead() {},
  });
  const ask = (limit) => {
    const query = new Query(connectionFrom('a'), 'REQ', 's');
    reads.add(Object.assign(query, { asked: [{ limit }] }));
  };
  const answerLast = () => asked.at(-1)({ type: 'events', events: [], took: 500 });

  ask(5000);
  answerLast();
  ask(5000);
  ask(10);
  vi.advanceTimersByTime(1900);
  expect(asked).toHaveLength(2);
  vi.advanceTimersByTime(400);
  expect(asked).toHaveLength(3);
  answerLast();
  isOverloaded = false;
  ask(5000);
  vi.advanceTimersByTime(300);
  expect(asked).toHaveLength(4);
});
