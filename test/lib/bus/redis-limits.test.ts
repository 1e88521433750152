// What only the Redis bus has: leases, dead letters, byte limits, and keys that can vanish.
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { Keys } from '../../../lib/bus/redis/keys.ts';
import { LIMITS } from '../../../lib/bus/redis/limits.ts';
import { connectRedis } from '../../../lib/redis/connection.ts';
import { eventually, wipeRedis } from '../../support/relay.ts';
import { configFor, entry, gate, joinRedis, log, messages, never, range, record, refsOf, watch } from './support.ts';

describe.skipIf(!process.env.TEST_REDIS_URL)('Redis bus', () => {
  let config = null;
  let keys = null;
  let redis = null;
  beforeEach(async () => {
    config = configFor(process.env.TEST_REDIS_URL);
    keys = new Keys(config);
    redis = await connectRedis(config, log);
    onTestFinished(async () => {
      redis.disconnect();
      await wipeRedis(config);
    });
  });
  const join = (limits) => joinRedis(config, limits);

  test('idle consumers take turns', async () => {
    const bus = await join();
    const consumers = [await record(bus), await record(await join()), await record(await join())];
    for (const ref of range(90)) {
      await bus.send('events', messages(bus, [ref]));
      while ((await bus.status()).events.depth > 0) await sleep(1);
    }
    for (const seen of consumers) expect(seen.messages.length).toBeGreaterThan(15);
  });

  test('a consumer with no room leaves sends to one that starts later', async () => {
    const bus = await join();
    const busy = await record(bus, { maxBatch: 1 }, never);
    for (const ref of range(3)) await bus.send('events', messages(bus, [ref]));
    await eventually(() => expect(busy.batches).toEqual([[0]]));
    const late = await record(await join());
    await eventually(() => expect(late.batches).toEqual([[1, 2]]));
  });

  test('a slow consumer keeps its work, and a dead one loses it', async () => {
    const [slow, heir] = [await join(), await join()];
    const first = await record(slow, {}, never);
    await heir.send('events', messages(heir, [1]));
    await eventually(() => expect(first.batches).toEqual([[1]]));
    const second = await record(heir);
    await sleep(LIMITS.lease + 1500);
    expect(second.batches).toEqual([]);
    await slow.close();
    await eventually(() => expect([second.batches, second.redelivered]).toEqual([[[1]], [true]]));
    await eventually(async () => expect(await redis.xlen(keys.queue('events')[0])).toBe(0));
  });

  test('an entry that keeps failing becomes a dead letter, and its batch-mates do not', async () => {
    const bus = await join({ deadLetterBytes: 100 });
    const seen = await watch(bus);
    const verified = (ref) => [{ replyTo: bus.address, ref, sentAt: 1, body: { json: 'x'.repeat(500) } }];
    for (const ref of range(3)) await bus.send('verified', verified(ref));
    const work = await record(bus, { queue: 'verified' }, async (batch) => {
      if (refsOf(batch).includes(1)) throw new Error('poison');
    });
    await eventually(async () => expect((await bus.status()).verified.depth).toBe(0));
    expect(work.batches).toEqual([[0, 1, 2], [0, 1, 2], [0], [1], [2]]);
    await eventually(() => expect(seen.replies).toMatchObject([{ ref: 1, type: 'failed' }]));
    expect(seen.entries).toMatchObject([{ incomplete: true }]);
    const letters = await redis.xrangeBuffer(keys.deadLetters, '-', '+');
    expect(letters.map(([, fields]) => [String(fields[1]), fields[5].length])).toEqual([['verified', 100]]);
  });

  test('an entry that cannot be read does not block its queue', async () => {
    const bus = await join();
    await bus.send('events', messages(bus, [1]));
    await redis.xadd(keys.queue('events')[0], '*', 'count', 0, 'payload', 'garbage');
    await bus.send('events', messages(bus, [2]));
    const work = await record(bus);
    await eventually(() => expect(work.batches).toEqual([[1], [2]]));
    expect(await redis.xlen(keys.deadLetters)).toBe(1);
  });

  test('queues and batches are bounded in bytes', async () => {
    const bus = await join({ queueBytes: 35_000, batchBytes: 15_000 });
    const send = (ref) => bus.send('events', messages(bus, [ref], 'x'.repeat(10_000)));
    for (const ref of range(3)) await send(ref);
    await expect(send(3)).rejects.toMatchObject({ prefix: 'rate-limited' });
    const work = await record(bus);
    await eventually(() => expect(work.batches).toEqual([[0, 1], [2]]));
    await send(4);
  });

  test('results that overflow a mailbox become refusals, and what was read is dropped', async () => {
    const bus = await join({ replyBytes: 25_000 });
    const seen = await watch(bus);
    const [stream, bytes] = keys.mailbox(bus.address);
    const result = (ref, size) => ({ ref, type: 'events', events: ['x'.repeat(size)] });
    const ok = { ref: 3, type: 'ok', id: 'a', accepted: true, reason: '' };
    // Too small to make the reader renew at once, so it is still counted when the next arrives.
    await eventually(async () => {
      await Promise.all([bus.reply(bus.address, [result(1, 100)]), bus.reply(bus.address, [result(2, 30_000), ok])]);
      expect(seen.replies).toContainEqual({ ref: 2, type: 'failed', reason: expect.stringMatching(/^rate-limited:/) });
    });
    expect(seen.replies).toContainEqual(ok);
    await eventually(async () => expect([await redis.xlen(stream), await redis.get(bytes)]).toEqual([0, '0']));
    await bus.close();
    await (await join()).reply(bus.address, [ok]);
    expect(await redis.exists(stream, bytes)).toBe(0);
  });

  test.each([
    ['entries', { logEntries: 3 }, 3],
    ['bytes', { logBytes: 4500 }, 4],
    ['age', { logAge: 0 }, 1],
  ])('the log is bounded in %s', async (_, limits, kept) => {
    const bus = await join(limits);
    for (const _ of range(10)) await Promise.all([bus.append(entry('x'.repeat(1000))), sleep(3)]);
    await watch(bus);
    expect([await redis.xlen(keys.log[0]), await redis.llen(keys.log[1])]).toEqual([kept, kept]);
  });

  test('a wipe is a gap even while idle, and everything works again after it', async () => {
    const [gateway, worker] = [await join(), await join()];
    const seen = await watch(gateway);
    const work = await record(worker, {}, async ([{ ref, replyTo }]) => {
      await worker.append(entry(String(ref)));
      await worker.reply(replyTo, [{ ref, type: 'value' }]);
    });
    for (const round of range(2)) {
      await wipeRedis(config);
      await eventually(() => expect(seen.gaps).toHaveLength(round + 1));
      await gateway.send('events', messages(gateway, [round]));
      await eventually(() => expect(refsOf(seen.replies)).toEqual(range(round + 1)));
    }
    expect([seen.events, work.batches]).toEqual([
      ['0', '1'],
      [[0], [1]],
    ]);
  });

  test('work in hand during a wipe leaves the counts right', async () => {
    const bus = await join();
    const held = gate();
    const work = await record(bus, {}, (batch) => (batch[0].ref === 0 ? held.wait() : never()));
    await bus.send('events', messages(bus, range(5)));
    await eventually(() => expect(work.batches).toHaveLength(1));
    await wipeRedis(config);
    await bus.send('events', messages(bus, [8, 9]));
    held.open();
    await eventually(() => expect(work.batches).toHaveLength(2));
    expect((await bus.status()).events.depth).toBe(2);
  });

  test("a newer format is refused, and so is a Redis Cluster's", async () => {
    await redis.set(keys.version, 3);
    await expect(join()).rejects.toThrow(/format 3.*Upgrade/);
    await redis.set(keys.version, 2);
    await expect(join()).rejects.toThrow(/format 2.*REDIS_CLUSTER/);
  });
});
