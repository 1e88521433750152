import { expect, onTestFinished, test, vi } from 'vitest';
import { Outbox, PACKINGS } from '../../../lib/bus/outbox.ts';

function outboxFor(mode, queue) {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const sends = [];
  const outbox = new Outbox(PACKINGS[mode][queue], (messages) => sends.push(messages.length));
  const add = (count) => {
    for (let ref = 0; ref < count; ref++) outbox.add({ ref });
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
  outbox.answered();
  vi.advanceTimersByTime(0);
  expect(sends).toEqual([1, 3]);
  add(64);
  add(5);
  vi.advanceTimersByTime(99);
  expect(sends).toEqual([1, 3, 64]);
  vi.advanceTimersByTime(1);
  expect(sends).toEqual([1, 3, 64, 5]);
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
