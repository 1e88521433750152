import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { verifyBackup, writeBackup } from '../../../features/transfer/backup-file.ts';
import { contentsOf } from '../../../features/transfer/store-contents.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { event, StorePair } from '../../lib/store/support.ts';
import { now, randomHex } from '../../support/events.ts';
import { isAvailable, runRookery } from '../../support/relay.ts';
import { scratchFolder } from '../policy/support.ts';
import { sortedIds } from './support.ts';

const zero = () => ({ events: 0, marks: 0, records: 0 });

async function open(target) {
  const store = await StorePair.open(target);
  onTestFinished(() => store.destroy());
  return store;
}

async function succeed(store, ...args) {
  const result = await runRookery(args, store.env);
  expect(result.code, result.stderr).toBe(0);
  return result;
}

/** Gives the events that the store then holds, and those that it must go on refusing. */
async function fill(store) {
  const [pubkey, deleted, vanished] = [randomHex(), event(), event()];
  const [first, second] = [1, 2].map((created_at) => event({ pubkey, kind: 0, created_at }));
  const deletions = [second, deleted].map(({ id, pubkey }) => event({ kind: 5, pubkey, tags: [['e', id]] }));
  const request = event({ kind: 62, pubkey: vanished.pubkey, created_at: 2000 });
  const notes = [event({ content: 'a heron\n\u2028🐦' }), event({ created_at: now(), content: 'x'.repeat(400_000) })];
  for (const events of [[first, deleted, vanished], [second], deletions, [request], notes])
    await store.write(...events);
  // Only their marks are left.
  await store.writer.remove(deletions.map(({ id }) => id));
  await store.writer.state.put('anything', [{ key: 'é', value: { until: 5 } }]);
  return { kept: [request, ...notes], refused: [first, second, deleted, vanished], pubkey };
}

test.each([isAvailable('cluster') ? 'embedded cluster embedded cluster' : 'embedded embedded'])(
  'a backup carries all that a relay knows along %s',
  async (route) => {
    const [folder, stores] = [scratchFolder(), await Promise.all(route.split(' ').map(open))];
    const { kept, refused, pubkey } = await fill(stores[0]);
    for (const [step, target] of stores.slice(1).entries()) {
      const file = join(folder, `${step}.backup`);
      expect((await succeed(stores[step], 'backup', file)).stderr).toMatch(/^Wrote and verified .*: 3 events/);
      expect(statSync(file).mode & 0o777).toBe(0o600);
      await succeed(target, 'restore', file);
    }
    expect(readdirSync(folder)).toHaveLength(stores.length - 1);
    for (const store of stores.slice(1)) {
      await store.write(...refused);
      expect(sortedIds(await store.scan({}))).toEqual(sortedIds(kept));
      expect(await store.reader.state.get('anything', 'é')).toEqual({ until: 5 });
      expect(await store.write(event({ pubkey, kind: 0, created_at: 3 }))).toEqual(['stored']);
      await store.settle();
      expect(await store.find({ search: 'heron' })).toEqual([kept[1]]);
    }
    const [last, file] = [stores.at(-1), join(folder, '0.backup')];
    expect((await runRookery(['restore', file], last.env)).stderr).toMatch(/There are events in .* add --merge/);
    expect((await runRookery(['backup', file], last.env)).stderr).toMatch(/exists already/);
  },
  120_000,
);

test('a file that is damaged, cut short, newer or no backup is refused as that', async () => {
  const [store, file] = [await open('embedded'), join(scratchFolder(), 'backup')];
  await fill(store);
  await writeBackup(file, contentsOf(store.reader), zero());
  const whole = readFileSync(file);
  const edited = (edit) => gzipSync(edit(gunzipSync(whole).toString()));
  for (const [bytes, cause] of [
    [whole.subarray(0, -10), /cut short/],
    [Buffer.from(whole).fill(7, 200, 202), /damaged/],
    [edited((text) => text.replace(/^\{.*\n/m, '')), /damaged/],
    [edited((text) => text.replace(/\["end".*\n/, '')), /cut short/],
    [edited((text) => text.replace(',1,', ',2,')), /format 2.*Upgrade Rookery/],
    [gzipSync(`${serializeEvent(event())}\n`), /not a Rookery backup.*import/],
    ['', /not a Rookery backup/],
  ]) {
    writeFileSync(file, bytes);
    await expect(verifyBackup(file, zero())).rejects.toThrow(cause);
  }
});

describe.each(['embedded', 'cluster'].filter(isAvailable))('%s', (target) => {
  test('stats counts events and bytes by kind, author and age', async () => {
    const [store, pubkey] = [await open(target), randomHex()];
    const [long, fresh, old] = [
      event({ pubkey, kind: 30023, created_at: now() - 2 * 86400, content: 'é'.repeat(500) }),
      event({ pubkey, created_at: now() }),
      event(),
    ];
    await store.write(long, fresh, old);
    const amount = (...events) => ({
      events: events.length,
      bytes: Buffer.byteLength(events.map((one) => serializeEvent(one)).join('')),
    });
    const statistics = JSON.parse((await succeed(store, 'stats', '--format', 'json', '--limit', '1')).stdout);
    expect(statistics).toMatchObject({
      ...amount(long, fresh, old),
      kinds: [{ kind: 30023, ...amount(long) }],
      authors: [{ pubkey, ...amount(long, fresh) }],
      distinct: { kinds: 2, authors: 2 },
      ages: [amount(fresh), amount(long), amount(), amount(), amount(old)],
    });
    expect(statistics.freeBytes).toBeGreaterThan(1e6);
  });
});

test('compact shrinks a file to about what its last events need', async () => {
  const store = await open('embedded');
  const words = () => Array.from({ length: 40 }, () => randomHex(4).replace(/\d/g, 'z')).join(' ');
  const events = Array.from({ length: 2000 }, () => event({ content: words(), tags: [['p', randomHex()]] }));
  await store.write(...events);
  await store.settle();
  await store.writer.remove(events.slice(2).map(({ id }) => id));
  expect((await store.reader.status()).bytes).toBeGreaterThan(2e6);
  await succeed(store, 'compact');
  expect((await store.reader.status()).bytes).toBeLessThan(400_000);
  expect(await store.scan({})).toHaveLength(2);
});
