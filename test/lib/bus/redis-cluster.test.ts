// The bus and the journal on a Redis Cluster of their own, which loses masters and moves slots.

import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Keys } from '../../../lib/bus/redis/keys.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { oppositeKey, slotOf } from '../../../lib/redis/keys.ts';
import { openRedis } from '../../../lib/redis/open.ts';
import { Pacer } from '../../../lib/redis/pacer.ts';
import { Journal } from '../../../lib/store/opensearch/journal.ts';
import { startRedis } from '../../../tools/servers/redis.ts';
import {
  redisCommand,
  startClusterNode,
  startRedisCluster,
  untilFormed,
} from '../../../tools/servers/redis-cluster.ts';
import { masterOfSlot, moveSlots, slotsInUse } from '../../../tools/servers/redis-slots.ts';
import { author } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import {
  canStartRedis,
  configFor,
  entry,
  gate,
  joinRedis,
  log,
  messages,
  range,
  record,
  refsOf,
  watch,
} from './support.ts';

const LARGE = 'x'.repeat(10_000);
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);

test.each([
  [{ REDIS_CLUSTER: 'true', REDIS_SENTINELS: 'a:26379' }, /REDIS_CLUSTER and REDIS_SENTINELS/],
  [{ REDIS_CLUSTER: 'true', REDIS_URL: 'redis://host/2' }, /only database 0/],
  [{ REDIS_CLUSTER_NODES: 'a:6379' }, /REDIS_CLUSTER is not true/],
])('%o is refused', (env, problem) => {
  expect(() => configFor('redis://host', env)).toThrow(problem);
});

test('a pacer lets a burst through, and then makes callers wait', () => {
  const pacer = new Pacer(1);
  const turns = range(22).map(() => pacer.turn({ isCluster: true, masters: 3 }));
  expect(turns.filter((turn) => turn === undefined)).toHaveLength(20);
});

describe.skipIf(!canStartRedis)('on a Redis Cluster', () => {
  let cluster = null;
  beforeAll(async () => {
    cluster = await startRedisCluster();
  });
  afterAll(() => cluster?.destroy());

  const newConfig = (env) => configFor(cluster.url, { REDIS_CLUSTER: 'true', ...env });
  const homeOf = (config) => masterOfSlot(cluster.nodes, slotOf(new Keys(config).slot));
  const keysOn = (node, config, name) => redisCommand(node, 'KEYS', `{${config.REDIS_PREFIX}*${name}`);
  const payloadsOf = (config) => Promise.all(cluster.nodes.map((node) => keysOn(node, config, ':payload')));

  /** A gateway, and a worker that logs and answers each request. */
  async function startRelay(config, limits = {}) {
    const [gateway, worker] = [await joinRedis(config, limits), await joinRedis(config, limits)];
    const seen = await watch(gateway);
    await record(worker, { concurrency: 2 }, async (batch) => {
      for (const { ref } of batch) await worker.append(entry(String(ref), LARGE));
      await worker.reply(
        gateway.address,
        batch.map(({ ref }) => ({ ref, type: 'value' })),
      );
    });
    let next = 0;
    const serve = async (count) => {
      const refs = range(count, next);
      next += count;
      await Promise.all(refs.map((ref) => gateway.send('events', messages(gateway, [ref]))));
      await eventually(() => expect(refsOf(seen.replies)).toEqual(expect.arrayContaining(refs)));
    };
    return { gateway, worker, seen, serve, sent: () => next };
  }

  async function openJournal(config) {
    const redis = await openRedis(config, log, 'test');
    onTestFinished(() => redis.disconnect());
    const journal = new Journal(redis, oppositeKey(config, 'journal'), async () => {});
    const none = { deletions: false, vanishes: false };
    const add = async (key, ticket) => {
      const change = { name: { key, pubkey: 'é', kind: 1 }, seq: 1, json: `é${LARGE}` };
      await journal.append(ticket ?? (await journal.ticket()), [change], { adds: none, unless: none });
      return change;
    };
    return { journal, add };
  }

  test('a wrong REDIS_CLUSTER is named', async () => {
    const single = await startRedis();
    onTestFinished(() => single.destroy());
    await expect(joinRedis(configFor(single.url, { REDIS_CLUSTER: 'true' }))).rejects.toThrow(/not part of a Redis/);
    const config = configFor(cluster.url);
    const home = await homeOf(config);
    const { url } = cluster.nodes.find((node) => node !== home);
    await expect(joinRedis({ ...config, REDIS_URL: url })).rejects.toThrow(/Set REDIS_CLUSTER=true/);
  });

  test('every master gets queue entries, replies and payloads, and the journal is not with the log', async () => {
    const config = newConfig();
    const { gateway, serve } = await startRelay(config);
    for (const _ of range(4)) await serve(15);
    for (const ref of range(60)) await gateway.reply(gateway.address, [{ ref, type: 'value' }]);
    for (const node of cluster.nodes) {
      for (const name of ['queue:events', `replies:${gateway.address}`]) {
        const [stream] = await keysOn(node, config, name);
        const info = await redisCommand(node, 'XINFO', 'STREAM', stream);
        expect(info[info.indexOf('entries-added') + 1]).toBeGreaterThan(1);
      }
    }
    for (const keys of await payloadsOf(config)) expect(keys).not.toEqual([]);
    expect(await masterOfSlot(cluster.nodes, slotOf(oppositeKey(config, 'journal')))).not.toBe(await homeOf(config));
  });

  test('an idle consumer with fewer places than partitions waits in Redis', async () => {
    const [node] = cluster.nodes;
    await record(await joinRedis(newConfig()), { concurrency: 1 });
    await redisCommand(node, 'CONFIG', 'RESETSTAT');
    const calls = async (command) =>
      Number(new RegExp(`_${command}:calls=(\\d+)`).exec(await redisCommand(node, 'INFO', 'commandstats'))?.[1] ?? 0);
    await eventually(async () => expect(await calls('xreadgroup')).toBeGreaterThan(1));
    const [takes, start] = [await calls('evalsha'), performance.now()];
    await sleep(300);
    // A take follows each blocking read, which lasts a second.
    expect((await calls('evalsha')) - takes).toBeLessThan(3 + (performance.now() - start) / 500);
  });

  test('a backlog in one partition does not starve the others', async () => {
    const config = newConfig();
    const bus = await joinRedis(config);
    await Promise.all(range(300).map((ref) => bus.send('events', messages(bus, [ref]))));
    const held = gate();
    const seen = await record(bus, { maxBatch: 1 }, async () => (seen.batches.length === 30 ? held.wait() : sleep(1)));
    await eventually(() => expect(seen.batches).toHaveLength(30));
    for (const node of cluster.nodes) {
      const [stream] = await keysOn(node, config, 'queue:events');
      const info = await redisCommand(node, 'XINFO', 'STREAM', stream);
      expect(info[info.indexOf('entries-added') + 1] - info[info.indexOf('length') + 1]).toBeGreaterThan(3);
    }
  });

  test("the log's payloads go when it is trimmed, and a missing one is a gap", async () => {
    const config = newConfig();
    const bus = await joinRedis(config, { logEntries: 3 });
    for (const _ of range(10)) await bus.append(entry(LARGE));
    await eventually(async () => expect((await payloadsOf(config)).flat()).toHaveLength(3));
    const seen = await watch(bus);
    const [stream, , totals] = new Keys(config).log;
    const home = await homeOf(config);
    const script =
      "redis.call('XADD', KEYS[1], ARGV[1] .. '-0', 'key', 'gone') redis.call('HSET', KEYS[2], 'head', ARGV[1])";
    await redisCommand(home, 'EVAL', script, 2, stream, totals, (await bus.head()) + 1);
    await eventually(() => expect(seen.gaps).toEqual(['an entry of the log was lost']));
    await bus.append(entry('after'));
    await eventually(() => expect(seen.events).toEqual(['after']));
  });

  test('a follower fetches the events that it wants of a large entry, and outlines of those that remove', async () => {
    const [bus, key] = [await joinRedis(newConfig()), author()];
    const tags = [
      ['t', 'rook'],
      ['d', '巣'],
    ];
    const sign = (kind, index) => key.sign({ kind, tags, content: `${'é🐦'.repeat(1000)}${index}` });
    const events = [7, 1, 3, 1, 0, 30023, 5, 7, 7, 1].map(sign);
    const seen = [];
    let wanted = [7];
    await bus.follow({ wants: (kind) => wanted.includes(kind), entry: (logged) => seen.push(logged), gap() {} });
    const logOf = async (kinds) => {
      wanted = kinds;
      await bus.append(entry(...events.map((event) => serializeEvent(event))));
      await eventually(() => expect(seen).toHaveLength(1));
      const { events: fetched, skipped = [] } = seen.pop();
      return [fetched, skipped].map((texts) => texts.map((json) => JSON.parse(json)));
    };
    const bare = (event, kept) => ({ ...event, tags: kept, content: '', sig: '' });
    const outlines = [bare(events[2], []), events[4], bare(events[5], [tags[1]]), events[6]];
    expect(await logOf([7])).toEqual([events.filter(({ kind }) => kind === 7), outlines]);
    expect(await logOf([])).toEqual([[], outlines]);
    expect(await logOf([1, 7])).toEqual([events, []]);
  });

  test("the journal's payloads come back whole and go with their entries, and a missing one ends the epoch", async () => {
    const config = newConfig();
    const { journal, add } = await openJournal(config);
    const { head } = await journal.read('', 0, false);
    const changes = [await add('a'), await add('b')];
    await add('refused', { ...head, epoch: 'stale' });
    expect((await journal.read(head.epoch, 0, false)).entries.flatMap((each) => each.changes)).toEqual(changes);
    await journal.checkpoint();
    const searchable = (await journal.read(head.epoch, 0, false)).entries.flatMap((each) => each.changes);
    expect(searchable).toEqual(changes.map((change) => ({ ...change, json: undefined })));
    await eventually(async () => {
      await add('more').then(() => journal.checkpoint());
      await sleep(300);
      const { entries, isComplete } = await journal.read(head.epoch, 0, true);
      expect([isComplete, entries.length > 0]).toEqual([false, true]);
    });
    const journalMaster = await masterOfSlot(cluster.nodes, slotOf(oppositeKey(config, 'journal')));
    const kept = await redisCommand(journalMaster, 'XLEN', `${oppositeKey(config, 'journal')}:entries`);
    await eventually(async () => expect((await payloadsOf(config)).flat()).toHaveLength(kept));

    const before = (await payloadsOf(config)).flat();
    await add('lost');
    const lost = (await payloadsOf(config)).flat().find((key) => !before.includes(key));
    await redisCommand(await masterOfSlot(cluster.nodes, slotOf(lost)), 'DEL', lost);
    expect((await journal.read(head.epoch, 0, false)).head.epoch).not.toBe(head.epoch);
    await eventually(async () => expect((await payloadsOf(config)).flat()).toEqual([]));
  });

  test('a wipe of any one master is a gap', async () => {
    const { seen, serve } = await startRelay(newConfig());
    for (const [index, node] of cluster.nodes.entries()) {
      await redisCommand(node, 'FLUSHALL');
      await eventually(() => expect(seen.gaps).toHaveLength(index + 1));
      await serve(10);
    }
  });

  test('senders avoid a master that is down, whose loss is a gap, and use it when it is back', async () => {
    const config = newConfig();
    const { gateway, seen, serve } = await startRelay(config, { outage: 200 });
    const home = await homeOf(config);
    const victim = cluster.nodes.find((node) => node !== home);
    await victim.stop('SIGKILL');
    await eventually(() => expect(seen.gaps).toEqual(['Redis is unreachable']));
    await serve(30);
    await gateway.status();
    const REDIS_CLUSTER_NODES = [{ host: '127.0.0.1', port: home.port }];
    const late = await joinRedis({ ...config, REDIS_URL: victim.url, REDIS_CLUSTER_NODES });
    const heard = await watch(late);
    await gateway.reply(late.address, [{ ref: 1, type: 'value' }]);
    await eventually(() => expect(heard.replies).toHaveLength(1));

    await victim.start();
    await untilFormed(cluster.nodes);
    await eventually(async () => {
      await serve(10);
      expect(await keysOn(victim, config, ':payload')).not.toEqual([]);
    });
  });

  test('resharding under load loses nothing and is no gap', async () => {
    const config = newConfig();
    const { seen, serve, sent } = await startRelay(config);
    const added = await startClusterNode(cluster.nodes);
    cluster.nodes.push(added);
    await Promise.all([untilFormed(cluster.nodes), serve(30)]);
    const slots = (await Promise.all(cluster.nodes.map((node) => keysOn(node, config, 'queue:events'))))
      .flat()
      .map(slotOf);
    expect(await slotsInUse(cluster.nodes)).toEqual(expect.arrayContaining(slots));
    // No worker reads this queue until its partitions have become former ones.
    const sender = await joinRedis(config);
    for (const ref of range(30)) await sender.send('queries', messages(sender, [ref]));

    let isMoving = true;
    const moved = moveSlots(cluster.nodes, slots, added).finally(() => {
      isMoving = false;
    });
    while (isMoving) await serve(5);
    await moved;
    for (const _ of range(5)) await serve(10);
    expect(seen.gaps).toEqual([]);
    expect(new Set(seen.events).size).toBe(sent() + 1);

    const late = await record(await joinRedis(config), { queue: 'queries' });
    await eventually(() => expect(sorted(refsOf(late.messages))).toEqual(range(30)));
  });
});
