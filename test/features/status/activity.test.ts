import { expect, onTestFinished, test, vi } from 'vitest';
import { Activity } from '../../../lib/service/activity.ts';

test('a crowd of new names does not hide a busy one, and counts are forgotten after two minutes', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const activity = new Activity();
  for (let number = 0; number < 20_000; number++) activity.count('keys', number % 100 === 0 ? 'busy' : `${number}`);
  expect(activity.top('keys', Number.POSITIVE_INFINITY).length).toBeLessThan(4000);
  vi.advanceTimersByTime(119_000);
  expect(activity.top('keys', 1)).toEqual([['busy', 200]]);
  vi.advanceTimersByTime(1000);
  expect(activity.top('keys', 1)).toEqual([]);
});
