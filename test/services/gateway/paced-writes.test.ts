import { afterEach, expect, test, vi } from 'vitest';
import { PacedWrites } from '../../../services/gateway/paced-writes.ts';

afterEach(() => vi.useRealTimers());

test('floods hold a bounded number of bytes, leave room for a newcomer, and give it all back', () => {
  vi.useFakeTimers();
  const [share, frame] = [100_000, 'x'.repeat(1400)];
  let released = 0;
  const paced = new PacedWrites(share, () => released++);
  const fill = (network) => {
    let count = 0;
    for (; paced.hasRoomFor(network); count++) paced.hold({ frame, connection: { network } }, 1000);
    return count;
  };
  const counts = Array.from({ length: 100 }, (_, network) => fill(network));
  const total = counts.reduce((sum, count) => sum + count);
  expect(counts[0]).toBe(50);
  expect(counts[9]).toBeGreaterThan(5);
  expect(total * frame.length).toBeLessThan(8 * share);
  vi.advanceTimersByTime(1000);
  expect(released).toBe(total);
  expect(fill(0)).toBe(50);
  expect(paced.takeAll()).toHaveLength(50);
  vi.advanceTimersByTime(1000);
  expect(released).toBe(total);
});
