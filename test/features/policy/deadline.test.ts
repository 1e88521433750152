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

test("one address's waiting events leave room for another's", () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const deadline = new Deadline(1000, { usual: 8, whileHanging: 2 });
  const hang = (address) => deadline.run(() => new Promise(() => {}), address);
  for (let host = 1; host <= 8; host++) hang(`2001:db8::${host}`);
  expect(() => hang('2001:db8::9')).toThrow('too much is waiting');
  expect(hang('192.0.2.1')).toBeInstanceOf(Promise);
});
