import { expect, onTestFinished, test, vi } from 'vitest';
import { Outbox, PACKINGS } from '../../../lib/bus/outbox.ts';

function outboxFor(mode, queue) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const sends = [];
  const outbox = new Outbox(PACKINGS[mode][queue], (messages) => sends.push(messages.length));
  let ref = 0;
  const add = (count, frame = '') => {
    for (let added = 0; added < count; added++) outbox.add({ ref: ref++, body: { frame } });
    vi.advanceTimersByTime(0);
  };
  return { outbox, sends, add };
}

test("a cluster's events gather until the earlier ones are answered, a send is full, or their time is up", () => {
  const { outbox, sends, add } = outboxFor('cluster', 'events');
  add(1);
  add(1);
  add(2);
  expect(sends).toEqual([1]);
  outbox.answered(0);
  vi.advanceTimersByTime(0);
  expect(sends).toEqual([1, 3]);
  add(64);
  add(5);
  vi.advanceTimersByTime(99);
  expect(sends).toEqual([1, 3, 64]);
  vi.advanceTimersByTime(1);
  expect(sends).toEqual([1, 3, 64, 5]);
});

test('an event waits neither for a bulky one, nor for a slow one that later ones have overtaken', () => {
  const { outbox, sends, add } = outboxFor('cluster', 'events');
  add(2, 'x'.repeat(100_000));
  add(1);
  expect(sends).toEqual([1, 1, 1]);
  add(1);
  vi.advanceTimersByTime(100);
  outbox.answered(3);
  add(2);
  expect(sends).toEqual([1, 1, 1, 1, 2]);
});

test("a cluster's queries gather only behind many others", () => {
  const { sends, add } = outboxFor('cluster', 'queries');
  add(3);
  add(1);
  add(16);
  add(9);
  expect(sends).toEqual([3, 1, 16]);
  add(1);
  expect(sends).toEqual([3, 1, 16, 10]);
});

test('an embedded relay never gathers', () => {
  const { sends, add } = outboxFor('embedded', 'events');
  add(1);
  add(1);
  expect(sends).toEqual([1, 1]);
});
