import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { now } from '../../../support/events.ts';
import { isAvailable } from '../../../support/relay.ts';
import { countOf, deletionOf, find, idsIn, record, useIndices } from './support.ts';

const WAITING = { WAIT_FOR_REFRESH: 'true' };

/** Runs upkeep until the write is done, as a storage worker does. */
async function withUpkeep(store, write) {
  let isDone = false;
  const done = write.finally(() => {
    isDone = true;
  });
  while (!isDone) await Promise.all([store.upkeep(now(), true), sleep(20)]);
  return done;
}

describe.skipIf(!isAvailable('cluster'))('WAIT_FOR_REFRESH', () => {
  const cluster = useIndices();

  test('a write is read at once on another worker, with no event in the journal', async () => {
    const [writer, reader] = await cluster.ready(2, WAITING);
    const [note, first] = [record(), record({ kind: 0, created_at: 1000 })];
    const authors = [first.event.pubkey];
    const second = record({ kind: 0, pubkey: authors[0], created_at: 1001 });
    // Nobody runs upkeep here, so the writer has to refresh.
    await writer.write([note, first]);
    expect(await find(reader, { authors })).toEqual(idsIn([first]));
    await withUpkeep(writer, writer.write([second, deletionOf(note)]));
    expect(await find(reader, { kinds: [0], authors })).toEqual(idsIn([second]));
    expect(await countOf(reader, { ids: idsIn([note]) })).toBe(0);
    await withUpkeep(writer, writer.write([deletionOf(second)]));
    expect(await find(reader, { kinds: [0], authors })).toEqual([]);

    const entries = await cluster.redis.xrange(cluster.key('entries'), '-', '+');
    expect(new Set(entries.map(([, fields]) => fields.join()))).toEqual(new Set(['slots,[],events,']));
    expect(reader.cacheStatistics()).toBeUndefined();
  });

  test('a worker without the setting keeps nothing that it loaded before the refresh', async () => {
    const [[writer], [reader]] = [await cluster.ready(1, WAITING), await cluster.ready(1)];
    const profile = record({ kind: 0 });
    const filter = { kinds: [0], authors: [profile.event.pubkey] };
    await find(reader, filter);
    const gate = writer.proxy.hold('_refresh', 'before');
    const write = withUpkeep(writer, writer.write([profile]));
    await gate.reached;
    await expect.poll(async () => Number(await cluster.redis.hget(cluster.key('head'), 'bypassed'))).toBeGreaterThan(0);
    expect(await find(reader, filter)).toEqual([]);
    gate.release();
    await write;
    expect(await find(reader, filter)).toEqual(idsIn([profile]));
  });

  test('a slow worker without the setting does not journal a version that has been replaced since', async () => {
    const [[writer], [slow, reader]] = [await cluster.ready(1, WAITING), await cluster.ready(2)];
    const first = record({ kind: 0, created_at: 1000 });
    const second = record({ kind: 0, pubkey: first.event.pubkey, created_at: 1001 });
    const gate = slow.proxy.hold('_bulk', 'after');
    const late = slow.write([first]);
    await gate.reached;
    await writer.write([second]);
    gate.release();
    await late;
    expect(await find(reader, { kinds: [0], authors: [first.event.pubkey] })).toEqual(idsIn([second]));
  });
});
