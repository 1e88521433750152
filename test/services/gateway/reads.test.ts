import { expect, onTestFinished, test, vi } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { Hooks } from '../../../services/gateway/hooks.ts';
import { Query } from '../../../services/gateway/query.ts';
import { Reads } from '../../../services/gateway/reads.ts';

test('the time that a query was held for AUTH does not count against its wait for a turn', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const reasons = [];
  const reads = new Reads({ config: parseConfig({}) }, new Hooks(), {}, (_, { reason }) => reasons.push(reason));
  // Unread output keeps its queries from starting.
  const query = new Query({ reads: {}, output: { isEmpty: false }, indebtedUntil: 0 }, 'REQ', 's');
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
  const reads = new Reads(
    { config: parseConfig({}), requester },
    new Hooks(),
    {},
    () => {},
    () => isOverloaded,
  );
  const ask = (limit) => {
    const query = new Query({ reads: {}, output: { isEmpty: true }, indebtedUntil: 0 }, 'REQ', 's');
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
