import { spawnSync } from 'node:child_process';
import { onTestFinished } from 'vitest';
import { openRedisBus } from '../../../lib/bus/redis/index.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { createLogger } from '../../../lib/log.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { randomHex } from '../../support/events.ts';

export const log = createLogger('silent', 'test');
/** Tests that stop or reconfigure a server start their own. */
export const canStartRedis = spawnSync('redis-server', ['--version']).status === 0;

export const configFor = (url, env = {}) =>
  parseConfig({ REDIS_URL: url, OPENSEARCH_URL: 'http://127.0.0.1', REDIS_PREFIX: `bus-${randomHex(6)}`, ...env });

/** A bus that is closed when the test ends. */
export async function joinRedis(config, limits = {}) {
  const bus = await openRedisBus(config, log, limits);
  onTestFinished(() => bus.close());
  return bus;
}

const source = { origin: 'client', address: '127.0.0.1', keys: [], relayUrl: 'ws://relay.example' };

/** One message of the `events` queue for each ref. */
export const messages = (bus, refs, frame = '["EVENT",{}]') =>
  refs.map((ref) => ({ replyTo: bus.address, ref, sentAt: monotonicNow(), body: { frame, source } }));

export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
export const refsOf = (list) => list.map(({ ref }) => ref);
export const entry = (...events) => ({ events, uncertain: [], startedAt: 1 });
export const never = () => new Promise(() => {});

/** Collects the replies, log entries and gaps that reach a bus. */
export async function watch(bus) {
  const seen = { replies: [], entries: [], positions: [], gaps: [], events: [] };
  await bus.onReplies((replies) => seen.replies.push(...replies));
  await bus.follow({
    entry(logged, position) {
      seen.entries.push(logged);
      seen.positions.push(position);
      seen.events.push(...logged.events);
    },
    gap: (cause) => seen.gaps.push(cause),
  });
  return seen;
}

/** Consumes a queue, and records each batch before `handler` gets it. */
export async function record(bus, options = {}, handler = async () => {}) {
  const { queue = 'events', maxBatch = 100, concurrency = 1 } = options;
  const seen = { batches: [], messages: [], redelivered: [] };
  const consumer = await bus.consume(queue, { maxBatch, concurrency }, (batch, redelivered, makeRoom) => {
    seen.batches.push(refsOf(batch));
    seen.messages.push(...batch);
    seen.redelivered.push(redelivered);
    return handler(batch, redelivered, makeRoom);
  });
  return Object.assign(seen, { stop: () => consumer.stop() });
}

/** `wait()` hangs until `open()`. */
export function gate() {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, wait: () => opened };
}
