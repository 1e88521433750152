import { expect, onTestFinished, test, vi } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { ReadPriority } from '../../../services/gateway/read-priority.ts';

const CLUSTER = { REDIS_URL: 'redis://127.0.0.1', OPENSEARCH_URL: 'http://127.0.0.1' };

/** The places left after 2,000 reads, of which every `period`th is slow. */
function placesAfter(env, period, eventsInFlight = (places) => places) {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => vi.useRealTimers());
  const priority = new ReadPriority(parseConfig(env));
  for (let read = 1; read <= 2000; read++) {
    vi.advanceTimersByTime(20);
    priority.noteRead(read % period === 1 ? 200 : 10, eventsInFlight(priority.places));
  }
  return priority;
}

test('writes give way to slow reads, keep some places, and get all back once reads stop', () => {
  const priority = placesAfter(CLUSTER, 10);
  expect(priority.places).toBeGreaterThanOrEqual(48);
  expect(priority.places).toBeLessThan(64);
  vi.advanceTimersByTime(2001);
  expect(priority.places).toBe(4096);
});

test('writes that wait for a refresh keep enough places to cover that wait', () => {
  expect(placesAfter({ ...CLUSTER, WAIT_FOR_REFRESH: 'true' }, 10).places).toBeGreaterThanOrEqual(1024);
});

test.each([
  ['one read in a hundred is slow', CLUSTER, 100],
  ['too few events are in flight to be the cause', CLUSTER, 10, () => 5],
  ['READ_LATENCY_MS is 0', { ...CLUSTER, READ_LATENCY_MS: '0' }, 10],
  ['the relay is embedded', {}, 10],
])('writes keep their places where %s', (_, env, period, eventsInFlight) => {
  expect(placesAfter(env, period, eventsInFlight).places).toBe(4096);
});
