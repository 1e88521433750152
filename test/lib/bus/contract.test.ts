// The contract of lib/bus/bus.ts, on each implementation.
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { ThreadHub } from '../../../lib/bus/threads/hub.ts';
import { ThreadBus } from '../../../lib/bus/threads/index.ts';
import { eventually, wipeRedis } from '../../support/relay.ts';
import { configFor, entry, gate, joinRedis, messages, never, range, record, refsOf, watch } from './support.ts';

const MAX_DEPTH = 1000;
const AWKWARD = ['', '"\\\n\r\u0000', 'é漢🐦', 'half \ud83d', '\udc26 half', '\ufeffmark', 'x'.repeat(600_000)];

const backEnds = {
  threads() {
    const hub = new ThreadHub({ maxDepth: MAX_DEPTH });
    return {
      async join() {
        const bus = new ThreadBus(hub.join('test'));
        onTestFinished(() => hub.leave(bus.address));
        return bus;
      },
      kill: async (bus) => hub.leave(bus.address),
    };
  },
  redis: () => onRedis(process.env.TEST_REDIS_URL),
  'redis-cluster': () => onRedis(process.env.TEST_REDIS_CLUSTER_URL, { REDIS_CLUSTER: 'true' }),
};
const isMissing = { redis: !process.env.TEST_REDIS_URL, 'redis-cluster': !process.env.TEST_REDIS_CLUSTER_URL };

function onRedis(url, env = {}) {
  const config = configFor(url, { MAX_QUEUE_DEPTH: String(MAX_DEPTH), ...env });
  onTestFinished(() => wipeRedis(config));
  return { join: () => joinRedis(config), kill: (bus) => bus.close() };
}

const byRef = (list) => list.toSorted((a, b) => a.ref - b.ref);

for (const [name, create] of Object.entries(backEnds)) {
  describe.skipIf(isMissing[name])(`Bus (${name})`, () => {
    // Only on a Redis Cluster does one send or reply overtake another.
    const isSpread = name === 'redis-cluster';
    const inOrder = isSpread ? byRef : (list) => list;
    let backEnd = null;
    let gateway = null;
    let worker = null;
    beforeEach(async () => {
      backEnd = create();
      gateway = await backEnd.join();
      worker = await backEnd.join();
    });
    const depth = async () => (await gateway.status()).events.depth;
    const drained = () => eventually(async () => expect(await depth()).toBe(0));

    test('each queue carries its own messages, in order and unchanged', async () => {
      const envelope = (ref) => ({ replyTo: gateway.address, ref, sentAt: 5 });
      const sent = {
        events: AWKWARD.flatMap((text, ref) => messages(gateway, [ref], text)),
        verified: AWKWARD.map((json, ref) => ({ ...envelope(ref), body: { json, vanish: ref === 1 } })),
        queries: AWKWARD.map((params, ref) => ({ ...envelope(ref), body: { verb: 'CALL', name: 'x', params } })),
      };
      for (const [queue, list] of Object.entries(sent)) {
        await Promise.all([gateway.send(queue, list.slice(0, 5)), gateway.send(queue, list.slice(5))]);
      }
      for (const [queue, list] of Object.entries(sent)) {
        const seen = await record(worker, { queue });
        await eventually(() => expect(inOrder(seen.messages)).toEqual(list));
        expect(seen.redelivered).not.toContain(true);
      }
    });

    test('a batch is what has arrived, up to about maxBatch, and never part of a send', async () => {
      for (const from of [0, 3, 6, 9]) await gateway.send('events', messages(gateway, range(3, from)));
      await gateway.send('events', messages(gateway, range(20, 12)));
      const seen = await record(worker, { maxBatch: 6 });
      await eventually(() => expect(refsOf(inOrder(seen.messages))).toEqual(range(32)));
      if (!isSpread) expect(seen.batches).toEqual([range(6), range(6, 6), range(20, 12)]);
      for (const batch of seen.batches) {
        const small = batch.filter((ref) => ref < 12).length;
        expect([0, 3, 6]).toContain(small);
        expect([0, 20]).toContain(batch.length - small);
      }
    });

    test('a message reaches one consumer, and a burst spreads evenly', async () => {
      const held = gate();
      const consumers = [];
      for (const _ of range(3)) consumers.push(await record(await backEnd.join(), { maxBatch: 1 }, held.wait));
      await Promise.all(range(30).map((ref) => gateway.send('events', messages(gateway, [ref]))));
      await eventually(() => expect(consumers.map((seen) => seen.batches.length)).toEqual([1, 1, 1]));
      held.open();
      await drained();
      expect(consumers.flatMap((seen) => refsOf(seen.messages)).sort((a, b) => a - b)).toEqual(range(30));
    });

    test('a consumer works on `concurrency` batches at once, and no more', async () => {
      const held = gate();
      const seen = await record(worker, { maxBatch: 1, concurrency: 2 }, held.wait);
      for (const ref of range(5)) await gateway.send('events', messages(gateway, [ref]));
      await eventually(() => expect(seen.batches).toHaveLength(2));
      await sleep(50);
      expect(seen.batches).toHaveLength(2);
      held.open();
      await eventually(() => expect(seen.batches).toHaveLength(5));
    });

    test('a batch that makes room lets one other in, and stays unfinished', async () => {
      const [first, others] = [gate(), gate()];
      const seen = await record(worker, { maxBatch: 1 }, ([{ ref }], _, makeRoom) => {
        if (ref > 0) return others.wait();
        makeRoom();
        makeRoom();
        return first.wait();
      });
      const depth = async () => (await gateway.status()).events.depth;
      await gateway.send('events', messages(gateway, [0]));
      await eventually(() => expect(seen.batches).toEqual([[0]]));
      for (const ref of [1, 2]) await gateway.send('events', messages(gateway, [ref]));
      await eventually(() => expect(seen.batches).toHaveLength(2));
      expect(await depth()).toBe(3);
      first.open();
      await eventually(async () => expect(await depth()).toBe(2));
      await sleep(50);
      expect(seen.batches).toHaveLength(2);
      others.open();
      await drained();
    });

    test('status counts messages until they are finished', async () => {
      const held = gate();
      const seen = await record(worker, {}, held.wait);
      await gateway.send('events', messages(gateway, [0, 1]));
      await eventually(() => expect(seen.batches).toHaveLength(1));
      await gateway.send('events', messages(gateway, [2]));
      await sleep(60);
      const status = await gateway.status();
      expect(status).toMatchObject({ events: { depth: 3 }, verified: { depth: 0, age: 0 } });
      expect(status.events.age).toBeGreaterThan(0.05);
      expect(status.events.age).toBeLessThan(30);
      held.open();
      await eventually(async () => expect((await gateway.status()).events).toEqual({ depth: 0, age: 0 }));
    });

    test('a full queue refuses sends until it drains, and holds up no other', async () => {
      await gateway.send('events', messages(gateway, range(MAX_DEPTH)));
      await expect(gateway.send('events', messages(gateway, [-1]))).rejects.toMatchObject({ prefix: 'rate-limited' });
      await gateway.send('queries', messages(gateway, [1]));
      const seen = await record(worker);
      await drained();
      await gateway.send('events', messages(gateway, [MAX_DEPTH]));
      await eventually(() => expect(refsOf(seen.messages)).toEqual(range(MAX_DEPTH + 1)));
    });

    test('stop finishes the batch in hand and takes no more', async () => {
      const held = gate();
      const first = await record(worker, {}, held.wait);
      await gateway.send('events', messages(gateway, [0]));
      await eventually(() => expect(first.batches).toEqual([[0]]));
      const stopped = first.stop().then(() => 'stopped');
      await gateway.send('events', messages(gateway, [1]));
      expect(await Promise.race([stopped, sleep(50, 'waiting')])).toBe('waiting');
      held.open();
      await stopped;
      const second = await record(await backEnd.join());
      await drained();
      expect([first.batches, second.batches, second.redelivered]).toEqual([[[0]], [[1]], [false]]);
    });

    test('the sender hears of a message whose handler always rejects', async () => {
      const seen = await watch(gateway);
      await record(worker, {}, () => Promise.reject(new Error('internal detail')));
      await gateway.send('events', messages(gateway, [7, 8]));
      const failed = (ref) => ({ ref, type: 'failed', reason: expect.stringMatching(/^error: (?!.*internal)/) });
      await eventually(() => expect(seen.replies).toEqual([failed(7), failed(8)]));
      await drained();
    });

    test("a dead consumer's message is delivered again, or its loss is told", async () => {
      const seen = await watch(gateway);
      const doomed = await record(worker, {}, never);
      await gateway.send('events', messages(gateway, [1]));
      await eventually(() => expect(doomed.batches).toEqual([[1]]));
      const heir = await record(await backEnd.join());
      await backEnd.kill(worker);
      await eventually(() => expect(heir.redelivered[0] || seen.replies[0] || seen.gaps[0]).toBeTruthy());
      await drained();
    });

    test('replies reach their address alone, in order and unchanged', async () => {
      const [mine, other] = [await watch(gateway), await watch(worker)];
      const replies = [
        { ref: 0, type: 'ok', id: 'a', accepted: true, reason: '' },
        ...AWKWARD.map((events, ref) => ({
          ref: ref + 1,
          type: 'events',
          events: Array(ref % 3).fill(events),
          more: ref === 2,
        })),
        { ref: 9, type: 'value', value: { deep: [null, 1] } },
      ];
      await Promise.all([
        worker.reply('gone', replies),
        worker.reply(gateway.address, replies.slice(0, 3)),
        worker.reply(gateway.address, replies.slice(3)),
      ]);
      await eventually(() => expect(inOrder(mine.replies)).toEqual(replies));
      expect(other.replies).toEqual([]);
    });

    test('followers get each later entry once, in one order, up to the head', async () => {
      await worker.append(entry('before'));
      const followers = [await watch(gateway), await watch(await backEnd.join())];
      const second = await backEnd.join();
      await Promise.all(range(200).map((index) => (index % 2 ? worker : second).append(entry(String(index)))));
      const last = { events: AWKWARD, uncertain: ['maybe'], startedAt: 3, incomplete: true };
      await worker.append(last);
      const head = await gateway.head();
      for (const seen of followers) {
        await eventually(() => expect(seen.positions.at(-1)).toBe(head));
        expect(seen.positions).toEqual([...new Set(seen.positions)].sort((a, b) => a - b));
        expect(seen.entries).toHaveLength(201);
        expect(seen.entries.at(-1)).toEqual(last);
        expect(seen.gaps).toEqual([]);
      }
      expect(followers[0].entries).toEqual(followers[1].entries);
      const odd = (list) => list.map(Number).filter((number) => number % 2 === 1);
      expect(odd(followers[0].events)).toEqual(odd(range(200)));
    });

    test('a log entry arrives before the reply that was sent after it', async () => {
      const order = [];
      await gateway.onReplies((replies) => order.push(...replies.map(({ ref }) => `reply ${ref}`)));
      await gateway.follow({ entry: ({ events }) => order.push(`entry ${events[0]}`), gap() {} });
      for (const ref of range(100)) {
        worker.append(entry(String(ref), 'x'.repeat(ref * 100)));
        await worker.reply(gateway.address, [{ ref, type: 'value' }]);
      }
      await eventually(() => expect(order).toHaveLength(200));
      for (const ref of range(100)) expect(order.indexOf(`entry ${ref}`)).toBeLessThan(order.indexOf(`reply ${ref}`));
    });

    test('a head takes effect before whatever a later send causes', async () => {
      const seen = await watch(gateway);
      await record(worker, {}, ([{ ref }]) => worker.append(entry(String(ref))));
      for (const ref of range(30)) {
        // Enough reads that a bus which paces them has to hold the last one back.
        for (const _ of range(5)) await gateway.head();
        const [head] = await Promise.all([gateway.head(), gateway.send('events', messages(gateway, [ref]))]);
        while (seen.positions.length <= ref) await sleep(0);
        expect(seen.positions[ref]).toBeGreaterThan(head);
      }
    });

    test('a topic reaches every subscriber to it, the publisher included', async () => {
      const heard = [];
      await gateway.subscribe('bans', (payload) => heard.push(['gateway', payload]));
      await gateway.subscribe('bans', (payload) => heard.push(['gateway again', payload]));
      await worker.subscribe('bans', (payload) => heard.push(['worker', payload]));
      await worker.subscribe('other', (payload) => heard.push(['other', payload]));
      await worker.publish('bans', { key: 1 });
      const expected = ['gateway again', 'gateway', 'worker'].map((who) => [who, { key: 1 }]);
      await eventually(() => expect(heard.sort()).toEqual(expected));
    });

    test('a claim has one owner until it lapses, and its owner can extend it', async () => {
      expect(await worker.claim('job', 'a', 60_000)).toBe(true);
      expect(await gateway.claim('job', 'b', 60_000)).toBe(false);
      expect(await gateway.claim('another job', 'b', 60_000)).toBe(true);
      expect(await gateway.claim('job', 'a', 20)).toBe(true);
      await sleep(60);
      expect(await gateway.claim('job', 'b', 60_000)).toBe(true);
    });
  });
}
