import { expect, test } from 'vitest';
import { FairQueue, Lane } from '../../../services/gateway/fair-queue.ts';

test('a lane with one job does not wait behind a lane with many', () => {
  const started = [];
  const queue = new FairQueue({
    hasRoom: () => queue.running < 1,
    mayStart: () => true,
    start: (job) => started.push(job),
  });
  const lanes = { flood: new Lane(), polite: new Lane() };
  for (let number = 0; number < 100; number++) queue.add(lanes.flood, { lane: 'flood', number });
  queue.add(lanes.polite, { lane: 'polite' });
  while (queue.running > 0) queue.finish(lanes[started.at(-1).lane]);
  expect(started.findIndex(({ lane }) => lane === 'polite')).toBe(2);
  expect(started.filter(({ lane }) => lane === 'flood').map(({ number }) => number)).toEqual([...Array(100).keys()]);
});
