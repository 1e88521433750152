import { expect, onTestFinished, test, vi } from 'vitest';
import { BackfillLine, WAITING_PER_SENDER } from '../../features/transfer/storage/backfill-line.ts';
import { cutWithShares, Places, Turns } from '../../lib/shares.ts';

test('senders who take all the places that they can leave one for a newcomer, and the table stays bounded', () => {
  const places = new Places(16);
  const takeAll = (sender) => {
    let count = 0;
    while (places.take(sender)) count++;
    return count;
  };
  const taken = Array.from({ length: 20 }, (_, sender) => takeAll(String(sender)));
  expect(taken.slice(0, 4)).toEqual([16, 8, 4, 2]);
  expect(taken.filter(Boolean)).toHaveLength(16);
  expect(taken.reduce((sum, count) => sum + count)).toBeLessThan(48);
  for (const [sender, count] of taken.entries())
    for (let left = count; left > 0; left--) places.release(String(sender));
  expect([places.isEmpty, takeAll('late')]).toEqual([true, 16]);
});

test('senders take turns, each in its own order', () => {
  const turns = new Turns();
  for (const item of ['a1', 'a2', 'a3', 'b1', 'c1', 'c2']) turns.add(item[0], item);
  turns.delete('c', 'c1');
  turns.addFirst('b', ['b0']);
  expect(Array.from({ length: 7 }, () => turns.shift())).toEqual(['a1', 'b0', 'c2', 'a2', 'b1', 'a3', undefined]);
});

test('items beyond a share fill only the room that the others leave', () => {
  const cut = (limit) =>
    cutWithShares(['a1', 'a2', 'a3', 'b1', 'c1'], limit, [{ size: 1, groupOf: (item) => item[0] }]);
  expect([2, 4, 9].map((limit) => cut(limit).join(' '))).toEqual(['a1 b1', 'a1 a2 b1 c1', 'a1 a2 a3 b1 c1']);
});

test("backfill serves an author second, whatever one network brings and however often the author's list is resent", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const line = new BackfillLine();
  const placed = Array.from({ length: 3 * WAITING_PER_SENDER }, (_, key) => line.add(String(key), '', 'flooder'));
  expect(placed.filter(Boolean)).toHaveLength(WAITING_PER_SENDER);
  expect(line.add('author', '', 'home')).toBe(true);
  for (let round = 0; round < 3; round++) {
    vi.advanceTimersByTime(400);
    line.add('author', '', 'flooder');
  }
  expect([line.next().pubkey, line.next().pubkey]).toEqual(['0', 'author']);
});
