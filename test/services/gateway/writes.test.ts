import { expect, onTestFinished, test } from 'vitest';
import { parseConfig } from '../../../scripts/config.ts';
import { Lane } from '../../../services/gateway/fair-queue.ts';
import { Hooks } from '../../../services/gateway/hooks.ts';
import { Writes } from '../../../services/gateway/writes.ts';

const RATE = 200;
const WITHIN_RATE = { screenEvent: () => 0, maxEventWait: 30_000 };

/** The write path on a clock of its own, before a store that takes `RATE` events a second. */
function start({ feature = {}, env = {}, bus = {} } = {}) {
  let clock = 0;
  const { now } = performance;
  performance.now = () => clock;
  onTestFinished(() => Object.assign(performance, { now }));
  const [inFlight, sentAt, hooks] = [[], new Map(), new Hooks()];
  hooks.features.push(feature);
  const requester = { request: (_queue, { frame }, _timeout, answer) => inFlight.push({ frame, answer }) };
  const writes = new Writes({ config: parseConfig(env), requester, bus }, hooks, {
    countEvent() {},
    observeStage() {},
  });
  const connect = (network = 'one') => {
    const answers = [];
    const send = ([, id, accepted]) => answers.push({ accepted, sent: sentAt.get(id), at: clock });
    const counters = { waitingWriteBytes: 0, inFlightWriteBytes: 0, waitPerWrite: 0 };
    const socket = { send, isOpen: true, pause: () => false, resume() {} };
    return { ...counters, ...socket, answers, network, writes: new Lane(network) };
  };
  const publish = (connection, count = 1, content = 'é') => {
    for (let sent = 0; sent < count; sent++) {
      const id = sentAt.size.toString(16).padStart(64, '0');
      sentAt.set(id, clock);
      writes.accept(connection, Buffer.from(JSON.stringify(['EVENT', { content, id }])));
    }
  };
  const serve = (milliseconds = 100, events = RATE / 10) => {
    clock += milliseconds;
    for (const { frame, answer } of inFlight.splice(0, events)) {
      answer({ type: 'ok', id: JSON.parse(frame)[1].id, accepted: true, reason: '' });
    }
  };
  const finish = () => {
    while (!writes.isIdle) serve();
  };
  return { connect, publish, serve, finish, inFlight };
}

const acceptedOf = ({ answers }) => answers.filter(({ accepted }) => accepted).length;

test('under a five-fold flood, what cannot be served in time is refused on arrival, and others get their turn', () => {
  const { connect, publish, serve, finish } = start();
  const [flooder, good] = [connect(), connect()];
  for (let tick = 0; tick < 400; tick++) {
    publish(flooder, RATE / 2);
    if (tick % 10 === 0) publish(good);
    serve();
  }
  finish();

  expect(acceptedOf(good)).toBe(40);
  expect(flooder.answers).toHaveLength(40 * 5 * RATE);
  expect(acceptedOf(flooder)).toBeGreaterThan(40 * RATE);
  // The first seconds only show how slow the store is.
  const refusals = flooder.answers.filter(({ accepted, sent }) => !accepted && sent > 10_000);
  expect(refusals.length).toBeGreaterThan(30 * 3 * RATE);
  expect(refusals.filter(({ sent, at }) => at > sent).length).toBeLessThan(refusals.length / 10);
});

test.each([
  ['a rate limit has counted', WITHIN_RATE, false],
  ['no rate limit bounds', {}, true],
])('a burst that %s, and that meets a moment of slowness', (_, feature, isRefused) => {
  const { connect, publish, serve, finish } = start({ feature });
  const connection = connect();
  publish(connection, 1500);
  serve(3000, 10);
  publish(connection, 1000);
  finish();
  expect(connection.answers).toHaveLength(2500);
  expect(acceptedOf(connection) < 2500).toBe(isRefused);
});

test('a burst within the rate waits for a slow store for as long as it could have been paced, and no longer', () => {
  const { connect, publish, finish } = start({ feature: WITHIN_RATE });
  const connection = connect();
  publish(connection, 60 * RATE);
  finish();
  // That is RATE_MAX_WAIT and WRITE_TIMEOUT, and then the events in flight.
  expect(acceptedOf(connection)).toBeGreaterThanOrEqual(45 * RATE);
  expect(acceptedOf(connection)).toBeLessThan(50 * RATE);
  expect(connection.answers).toHaveLength(60 * RATE);
});

test("a flood on many connections takes neither the turns nor the memory of another network's burst", () => {
  const env = { MAX_BACKLOG_BYTES: String(2 ** 21) };
  const { connect, publish, finish } = start({ feature: WITHIN_RATE, env });
  for (let count = 0; count < 10; count++) publish(connect('flood'), 1600, 'x'.repeat(1000));
  const restorer = connect('another');
  publish(restorer, 3000);
  finish();
  expect(acceptedOf(restorer)).toBe(3000);
});

test('while the bus is cut off, an event does not wait for the places of those whose answers cannot come', () => {
  let isCutOff = false;
  const { connect, publish, inFlight } = start({ bus: { isCutOff: () => isCutOff } });
  for (let count = 0; count < 4; count++) publish(connect(), 512);
  publish(connect());
  expect(inFlight).toHaveLength(2048);
  isCutOff = true;
  publish(connect());
  expect(inFlight).toHaveLength(2050);
});
