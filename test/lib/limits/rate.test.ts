import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { ThreadBus, ThreadHub } from '../../../lib/bus/threads/index.ts';
import { parseRate, spend, waitFor } from '../../../lib/limits/rate.ts';
import { RateLimiter } from '../../../lib/limits/rate-limiter.ts';
import { parseConfig } from '../../../scripts/config.ts';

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

it('hands out turns at the rate, up to the patience, and charges nothing for a refusal', () => {
  const [rate, now] = [parseRate('10/s:2'), 1_800_000_000_000];
  let fullAt = 0;
  const waits = Array.from({ length: 7 }, () => {
    const next = spend(rate, fullAt, now, 1, 300);
    fullAt = next ?? fullAt;
    return next && Math.round(waitFor(rate, next, now) / 10) * 10;
  });
  expect(waits).toEqual([0, 0, 100, 200, 300, undefined, undefined]);
  expect(spend(rate, fullAt, now + 100, 1, 300)).toBe(fullAt + 100);
});

it.each(['RATE_EVENTS_PER_CONNECTION', 'RATE_EVENTS_PER_IP', 'RATE_EVENTS_PER_PUBKEY'])(
  'the default %s takes 2,000 events at once, 3,000 within the wait, and any number that come 100 at a time',
  (name) => {
    const { [name]: rate, RATE_MAX_WAIT } = parseConfig({});
    const longestWait = (count, window) => {
      const doneAt = [];
      let [fullAt, longest] = [0, 0];
      for (let index = 0; index < count; index++) {
        const now = doneAt[index - window] ?? 1e12;
        fullAt = spend(rate, fullAt, now, 1, RATE_MAX_WAIT * 1000);
        if (fullAt === undefined) return 'refused';
        doneAt.push(now + waitFor(rate, fullAt, now));
        longest = Math.max(longest, doneAt[index] - now);
      }
      return longest;
    };
    expect(longestWait(2000, 2000)).toBe(0);
    expect(longestWait(3000, 3000)).toBeLessThan(RATE_MAX_WAIT * 1000);
    // rust-nostr gives up after 10 s.
    expect(longestWait(50_000, 100)).toBeLessThan(6000);
    expect(longestWait(12_000, 12_000)).toBe('refused');
  },
);

it('paces a sender that is spread over eight workers without refusing it or stalling', async () => {
  const hub = new ThreadHub({ maxDepth: 1000 });
  const buses = [...'abcdefgh'].map((name) => new ThreadBus(hub.join(name)));
  onTestFinished(() => Promise.all(buses.map((bus) => bus.close())));
  const limiters = await Promise.all(buses.map((bus) => RateLimiter.open(bus, 'test', parseRate('20/s:2500'))));
  vi.useFakeTimers({ toFake: ['performance', 'setTimeout'] });
  let [dueAt, granted, longest] = [[], 0, 0];
  for (let now = 0; now < 60_000; now += 100) {
    dueAt = dueAt.filter((at) => at > now);
    while (dueAt.length < 100) dueAt.push(now + limiters[granted++ % 8].reserve('key', 30_000));
    longest = Math.max(longest, ...dueAt.map((at) => at - now));
    vi.advanceTimersByTime(100);
    await new Promise(setImmediate);
  }
  expect(longest).toBeLessThan(10_000);
  // The burst, a minute's refill and the 100 that wait.
  expect(granted).toBeGreaterThan(3700);
  expect(granted).toBeLessThan(3900);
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
