import { expect, onTestFinished, test } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { Lane } from '../../../services/gateway/fair-queue.ts';
import { Hooks } from '../../../services/gateway/hooks.ts';
import { Writes } from '../../../services/gateway/writes.ts';

const RATE = 200;

test('under a five-fold flood, what cannot be served in time is refused on arrival, and others get their turn', () => {
  let clock = 0;
  const { now } = performance;
  performance.now = () => clock;
  onTestFinished(() => Object.assign(performance, { now }));
  const inFlight = [];
  const requester = { request: (_queue, { frame }, _timeout, answer) => inFlight.push({ frame, answer }) };
  const metrics = { countEvent() {}, observeStage() {} };
  const writes = new Writes({ config: parseConfig({}), requester }, new Hooks(), metrics);
  const sentAt = new Map();
  const connect = () => {
    const answers = [];
    const send = ([, id, accepted]) => answers.push({ accepted, sent: sentAt.get(id), at: performance.now() });
    const counters = { waitingWriteBytes: 0, inFlightWriteBytes: 0, waitPerWrite: 0 };
    return { ...counters, answers, send, isOpen: true, writes: new Lane(), pause: () => false, resume() {} };
  };
  const publish = (connection) => {
    const id = sentAt.size.toString(16).padStart(64, '0');
    sentAt.set(id, performance.now());
    writes.accept(connection, Buffer.from(JSON.stringify(['EVENT', { content: 'é', id }])));
  };
  const serve = () => {
    clock += 100;
    for (const { frame, answer } of inFlight.splice(0, RATE / 10)) {
      answer({ type: 'ok', id: JSON.parse(frame)[1].id, accepted: true, reason: '' });
    }
  };

  const [flooder, good] = [connect(), connect()];
  const start = performance.now();
  for (let tick = 0; tick < 400; tick++) {
    for (let count = 0; count < RATE / 2; count++) publish(flooder);
    if (tick % 10 === 0) publish(good);
    serve();
  }
  while (!writes.isIdle) serve();

  expect(good.answers.map(({ accepted }) => accepted)).toEqual(Array(40).fill(true));
  expect(flooder.answers).toHaveLength(40 * 5 * RATE);
  expect(flooder.answers.filter(({ accepted }) => accepted).length).toBeGreaterThan(40 * RATE);
  // The first seconds only show how slow the store is.
  const refusals = flooder.answers.filter(({ accepted, sent }) => !accepted && sent > start + 10_000);
  expect(refusals.length).toBeGreaterThan(30 * 3 * RATE);
  expect(refusals.filter(({ sent, at }) => at > sent).length).toBeLessThan(refusals.length / 10);
});

test.each([
  ['a rate limit has counted', 0, false],
  ['no rate limit bounds', undefined, true],
])('a burst that %s, and that meets a moment of slowness', (_, verdict, isRefused) => {
  let clock = 0;
  const { now } = performance;
  performance.now = () => clock;
  onTestFinished(() => Object.assign(performance, { now }));
  const [inFlight, answers, hooks] = [[], [], new Hooks()];
  hooks.features.push({ screenEvent: () => verdict });
  const requester = { request: (_queue, _body, _timeout, answer) => inFlight.push(answer) };
  const writes = new Writes({ config: parseConfig({}), requester }, hooks, { countEvent() {}, observeStage() {} });
  const counters = { waitingWriteBytes: 0, inFlightWriteBytes: 0, waitPerWrite: 0 };
  const send = ([, , accepted]) => answers.push(accepted);
  const connection = { ...counters, send, isOpen: true, writes: new Lane(), pause: () => false, resume() {} };
  const serveOne = () => inFlight.shift()({ type: 'ok', id: '', accepted: true, reason: '' });
  for (let count = 0; count < 2500; count++) {
    writes.accept(connection, Buffer.from('["EVENT",{}]'));
    if (count !== 1500) continue;
    clock += 3000;
    for (let served = 0; served < 10; served++) serveOne();
  }
  while (inFlight.length > 0) serveOne();
  expect(answers).toHaveLength(2500);
  expect(answers.some((accepted) => !accepted)).toBe(isRefused);
});
