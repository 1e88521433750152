import { expect, onTestFinished, test, vi } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { Hooks } from '../../../services/gateway/hooks.ts';
import { Query } from '../../../services/gateway/query.ts';
import { Reads } from '../../../services/gateway/reads.ts';

test('the time that a query was held for AUTH does not count against its wait for a turn', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const reasons = [];
  const reads = new Reads({ config: parseConfig({}) }, new Hooks(), {}, (_, { reason }) => reasons.push(reason));
  // Unread output keeps its queries from starting.
  const query = new Query({ reads: {}, output: { isEmpty: false }, indebtedUntil: 0 }, 'REQ', 's');
  vi.advanceTimersByTime(30_000);
  reads.add(query);
  vi.advanceTimersByTime(9000);
  expect(reasons).toEqual([]);
  vi.advanceTimersByTime(1000);
  expect(reasons).toEqual(['rate-limited: the query waited too long for its turn']);
});
