import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { ThreadBus, ThreadHub } from '../../../lib/bus/threads/index.ts';
import { parseRate, spend } from '../../../lib/limits/rate.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';

afterEach(() => vi.useRealTimers());

it('reads rates', () => {
  expect(['20/s', '30/10m', '120/MIN:5', '1/0s', '1/s:0'].map(parseRate)).toEqual([
    { perSecond: 20, burst: 20 },
    { perSecond: 0.05, burst: 30 },
    { perSecond: 2, burst: 5 },
    undefined,
    undefined,
  ]);
});

it.each(['3/s:7', '200/s:5000', '1/h:1', '7/m'])('grants %s its burst, then its rate', (text) => {
  const rate = parseRate(text);
  let fullAt = 0;
  const drain = (now) => {
    let count = 0;
    for (; spend(rate, fullAt, now) !== undefined; count++) fullAt = spend(rate, fullAt, now);
    return count;
  };
  const start = 1_800_000_000_000;
  expect(drain(start)).toBe(rate.burst);
  expect(drain(start + 1000 / rate.perSecond)).toBe(1);
  expect(drain(start + 1e9)).toBe(rate.burst);
});

it('holds a key that is spread over three workers to one rate', async () => {
  const hub = new ThreadHub({ maxDepth: 1000 });
  const buses = ['a', 'b', 'c'].map((name) => new ThreadBus(hub.join(name)));
  onTestFinished(() => Promise.all(buses.map((bus) => bus.close())));
  const limiters = await Promise.all(buses.map((bus) => RateLimiter.open(bus, 'test', parseRate('10/s:20'))));
  vi.useFakeTimers({ toFake: ['performance', 'setTimeout'] });
  let granted = 0;
  for (let step = 0; step < 1000; step++) {
    for (const limiter of limiters) if (limiter.take('key')) granted++;
    vi.advanceTimersByTime(100);
    await new Promise(setImmediate);
  }
  // 100 seconds at 10 a second, against 3,000 if each worker counted alone.
  expect(granted).toBeGreaterThan(950);
  expect(granted).toBeLessThan(1100);
});
