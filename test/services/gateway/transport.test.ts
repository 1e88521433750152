import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { Heartbeat } from '../../../services/gateway/heartbeat.ts';
import { Output, OutputPool } from '../../../services/gateway/output.ts';
import { CompressionBudget } from '../../../services/gateway/transport/compression.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

test('by default an open socket is pinged in every 30 s, and a closed one never', () => {
  const heartbeat = new Heartbeat(parseConfig({}).PING_INTERVAL * 1000);
  const [open, closed] = [{ ping: vi.fn() }, { ping: vi.fn() }];
  heartbeat.add(closed);
  heartbeat.add(open);
  heartbeat.remove(closed);
  for (const count of [1, 2, 3]) {
    vi.advanceTimersByTime(29_000);
    expect(open.ping).toHaveBeenCalledTimes(count);
  }
  expect(closed.ping).not.toHaveBeenCalled();
});

test('a gateway compresses no short frame, and only so much in a second', () => {
  const budget = new CompressionBudget();
  const drain = () => {
    let count = 0;
    while (count < 1e6 && budget.spend(1000)) count++;
    return count;
  };
  expect(budget.spend(100)).toBe(false);
  const burst = drain();
  expect(burst).toBeLessThan(10_000);
  vi.advanceTimersByTime(100);
  expect(drain()).toBeLessThan(burst);
  vi.advanceTimersByTime(60_000);
  expect(drain()).toBe(burst);
});

test('a large result is compressed over several turns of the event loop', () => {
  const sent = [];
  const socket = {
    isCompressed: true,
    buffered: () => 0,
    cork: (write) => write(),
    sendEvent: (_, json) => sent.push(json),
  };
  const pool = new OutputPool({ perConnection: 1e7, total: 1e8, stallTimeout: 30_000 }, () => {});
  const output = new Output(socket, pool, { outputEmptied() {} });
  const events = Array.from({ length: 2000 }, (_, index) => String(index).padEnd(1000));
  output.sendEvents('', events, { ended: false });
  output.flush();
  expect(sent.length).toBeLessThan(300);
  vi.advanceTimersByTime(100);
  expect(sent).toEqual(events);
});
