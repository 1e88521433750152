import { describe, expect, it } from 'vitest';
import { Random } from '../../../../bench/workload/random.ts';
import { now, randomHex } from '../../../support/events.ts';
import { isAvailable } from '../../../support/relay.ts';
import { call, idsIn, record, settle, useIndices } from './support.ts';

describe.skipIf(!isAvailable('cluster'))('OpenSearch store: workers share the scoring', () => {
  const cluster = useIndices({ OPENSEARCH_SHARDS: '1' });
  const scoreWrite = `${cluster.events}/_bulk`;
  const like = ({ event }, pubkey = randomHex()) => record({ kind: 7, pubkey, content: '+', tags: [['e', event.id]] });
  const requestsTo = (store, part) => store.proxy.requests.filter((url) => url.includes(part)).length;
  const cursor = async () => (await call('GET', `/${cluster.env.OPENSEARCH_INDEX}-state/_doc/upkeep-cursor`))._source;

  async function engagersOf(notes) {
    await call('POST', `${cluster.events}/_refresh`);
    const { hits } = await call('POST', `${cluster.events}/_search`, {
      query: { terms: { id: idsIn(notes) } },
      size: notes.length,
    });
    const found = new Map(hits.hits.map(({ _source }) => [_source.id, _source.scores?.engagers ?? 0]));
    return idsIn(notes).map((id) => found.get(id));
  }

  /** Starts a step, and holds it just before it writes its scores. */
  async function stall(store) {
    const gate = store.proxy.hold(scoreWrite, 'before');
    const step = store.upkeep(now());
    await gate.reached;
    return () => {
      gate.release();
      return step;
    };
  }

  it('runs three tasks of one shard at once, after one refresh, and counts exactly', { timeout: 120_000 }, async () => {
    const workers = await cluster.ready(3);
    const random = new Random(1);
    const notes = Array.from({ length: 30 }, () => record());
    const fans = Array.from({ length: 200 }, () => randomHex());
    const expected = new Map(notes.map((note) => [note, new Set()]));
    const likes = Array.from({ length: 10_500 }, () => {
      const [note, fan] = [random.pick(notes), random.pick(fans)];
      expected.get(note).add(fan);
      return like(note, fan);
    });
    await workers[0].write([...notes, ...likes]);

    const resumes = [];
    for (const worker of workers) resumes.push(await stall(worker));
    expect(new Set((await cursor()).tasks.map(({ worker }) => worker)).size).toBe(3);
    expect(workers.map((worker) => requestsTo(worker, '_refresh'))).toEqual([1, 0, 0]);
    await Promise.all(resumes.map((resume) => resume()));
    expect(await engagersOf(notes)).toEqual(notes.map((note) => expected.get(note).size));
    expect(workers.slice(1).map((worker) => requestsTo(worker, '_refresh'))).toEqual([0, 0]);
    expect((await cursor()).tasks).toEqual([]);
  });

  it("takes over a dead worker's task when its lease ends, and not before", async () => {
    const [dead, heir] = await cluster.ready(2);
    const note = record();
    await heir.write([note, like(note), like(note)]);
    const gate = dead.proxy.hold(scoreWrite, 'before');
    dead.upkeep(now()).catch(() => {});
    await gate.reached;
    const [task] = (await cursor()).tasks;
    // As if it had died: it can renew nothing.
    await cluster.redis.set(cluster.key(`upkeep:${task.worker}`), 'dead');
    const closing = dead.close();
    await cluster.redis.del(cluster.key('upkeep'));
    await settle(heir);
    expect(await engagersOf([note])).toEqual([0]);
    expect((await cursor()).done).toEqual(task.from);

    await cluster.redis.del(cluster.key(`upkeep:${task.worker}`));
    await settle(heir);
    expect(await engagersOf([note])).toEqual([2]);
    expect((await cursor()).tasks).toEqual([]);
    gate.release();
    await closing;
  });

  it('puts off the scores in an urgent step, and still refreshes', async () => {
    const [store] = await cluster.ready(1);
    const note = record();
    await store.write([note, like(note)]);
    await store.upkeep(now(), true);
    expect(requestsTo(store, '_refresh')).toBe(1);
    expect(await engagersOf([note])).toEqual([0]);
    await settle(store);
    expect(await engagersOf([note])).toEqual([1]);
  });
});
