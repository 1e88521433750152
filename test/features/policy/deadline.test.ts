import { expect, onTestFinished, test, vi } from 'vitest';
import { Deadline } from '../../../features/policy/deadline.ts';

test('a policy that hangs keeps only a few waiting, until it answers again', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const deadline = new Deadline(1000);
  const hang = (count) => Array.from({ length: count }, () => deadline.run(() => new Promise(() => {})).catch(String));
  hang(100);
  await vi.advanceTimersByTimeAsync(1000);
  hang(32);
  expect(() => hang(1)).toThrow('too much is waiting');
  await vi.advanceTimersByTimeAsync(1000);
  expect(await deadline.run(async () => 'answer')).toBe('answer');
  expect(hang(100)).toHaveLength(100);
});
