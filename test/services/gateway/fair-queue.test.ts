import { expect, test } from 'vitest';
import { FairQueue, Lane } from '../../../services/gateway/fair-queue.ts';

test('a lane with one job does not wait behind a lane with many', () => {
  const started = [];
  const queue = new FairQueue({
    hasRoom: () => queue.running < 1,
    mayStart: () => true,
    start: (job) => started.push(job),
  });
  const lanes = { flood: new Lane('one'), polite: new Lane('one') };
  for (let number = 0; number < 100; number++) queue.add(lanes.flood, { lane: 'flood', number });
  queue.add(lanes.polite, { lane: 'polite' });
  while (queue.running > 0) queue.finish(lanes[started.at(-1).lane]);
  expect(started.findIndex(({ lane }) => lane === 'polite')).toBe(2);
  expect(started.filter(({ lane }) => lane === 'flood').map(({ number }) => number)).toEqual([...Array(100).keys()]);
});

test('a network gains nothing by opening more connections, and a lane that is held back costs it no turn', () => {
  const started = [];
  let places = 0;
  const queue = new FairQueue({
    hasRoom: () => queue.running < places,
    mayStart: (job) => job !== 'held',
    start: (job) => started.push(job),
  });
  queue.add(new Lane('many'), 'held');
  for (const [name, network] of Object.entries({ a: 'many', b: 'many', c: 'many', x: 'single' })) {
    const lane = new Lane(network);
    for (let count = 0; count < 10; count++) queue.add(lane, name + count);
  }
  places = 8;
  queue.pump();
  expect(started.join(' ')).toBe('a0 x0 b0 x1 c0 x2 a1 x3');
});
