import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { PeerClocks } from '../../../lib/bus/peer-clocks.ts';
import { ThreadHub } from '../../../lib/bus/threads/hub.ts';
import { ThreadBus } from '../../../lib/bus/threads/index.ts';
import { monotonicNow } from '../../../lib/clock.ts';

beforeEach(() => vi.useFakeTimers({ toFake: ['performance'] }));
afterEach(() => vi.useRealTimers());

test.each([0, -120_000, 86_400_000])("tells a message's age from a peer whose clock is %i ms off", (offset) => {
  const clocks = new PeerClocks();
  const ageAfter = (delay) => {
    const sentAt = monotonicNow() + offset;
    vi.advanceTimersByTime(delay);
    return clocks.ageOf('peer', sentAt);
  };
  expect([3, 1, 1, 30_001, 1].map(ageAfter)).toEqual([0, 0, 0, 29_969, 0]);
});

test('does not take a slow clock for a delay', () => {
  const [clocks, start] = [new PeerClocks(), monotonicNow()];
  for (let hour = 0; hour < 100; hour++) {
    expect(clocks.ageOf('peer', (monotonicNow() - start) * 0.9995)).toBe(0);
    vi.advanceTimersByTime(3_600_000);
  }
});

test('a worker that starts on a backlog learns that its messages are old', async () => {
  const hub = new ThreadHub({ maxDepth: 1000 });
  const [gateway, validator] = ['a', 'b'].map((name) => new ThreadBus(hub.join(name)));
  const opened = [await PeerClocks.open(gateway)];
  onTestFinished(() => Promise.all([...opened, gateway, validator].map((each) => each.close())));
  const sentAt = monotonicNow();
  vi.advanceTimersByTime(60_000);
  opened.push(await PeerClocks.open(validator));
  await expect.poll(() => opened[1].ageOf(gateway.address, sentAt)).toBeGreaterThan(59_000);
});
