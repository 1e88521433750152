import { once } from 'node:events';
import { expect, it, onTestFinished, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { Arrivals } from '../../bench/load/arrivals.ts';
import { flood } from '../../bench/load/flood.ts';
import { withSockets } from '../../bench/load/socket.ts';
import { chatFrames, newAuthors } from '../../bench/scenarios/live.ts';

/** Starts a relay that calls `onEvent` with a function that answers the event. */
async function startRelay(onEvent) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  server.on('connection', (socket) =>
    socket
      .on('error', () => {})
      .on('message', (data) => {
        const [, { id }] = JSON.parse(data);
        onEvent((accepted, reason) => socket.send(JSON.stringify(['OK', id, accepted, reason])), id);
      }),
  );
  await once(server, 'listening');
  return `ws://127.0.0.1:${server.address().port}`;
}

const PLAN = { rate: 2000, seconds: 0.2, uncounted: 0 };
const floodWith = (url, count) =>
  withSockets(url, 2, (sockets) => flood(sockets, chatFrames(newAuthors(1), count), PLAN));

it('a flood sends no accepted event again, and says when it ran out', async () => {
  const ids = [];
  const url = await startRelay((answer, id) => {
    ids.push(id);
    answer(true, '');
  });
  const { accepted, ranOut } = await floodWith(url, 50);
  expect([ids.length, new Set(ids).size, accepted.length, ranOut]).toEqual([50, 50, 50, true]);
});

it.each([
  ['rate-limited: slow down', undefined],
  ['error: broken', expect.stringContaining('error: broken')],
])('a flood counts nothing that is refused with %s', async (reason, oddRefusal) => {
  const result = await floodWith(await startRelay((answer) => answer(false, reason)), 500);
  expect(result.answers).toBeGreaterThan(0);
  expect([result.acceptedRate, result.ranOut, result.oddRefusal]).toEqual([0, false, oddRefusal]);
});

it('an arriving event may be served once it is sent, and must be once it is acknowledged', async () => {
  const waiting = [];
  await withSockets(await startRelay((answer) => waiting.push(answer)), 1, async ([socket]) => {
    const arrivals = new Arrivals(socket, chatFrames(newAuthors(1), 3), 1000);
    const moments = [performance.now()];
    await arrivals.during(async () => {
      await vi.waitUntil(() => waiting.length === 3, { timeout: 30_000 });
      moments.push(performance.now());
      for (const answer of waiting) answer(true, '');
    });
    moments.push(performance.now());
    expect(moments.map((askedAt) => arrivals.holdingsFor({ askedAt, milliseconds: 0 }, 10))).toEqual([
      { surely: 10, possibly: 10 },
      { surely: 10, possibly: 13 },
      { surely: 13, possibly: 13 },
    ]);
  });
});
