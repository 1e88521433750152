import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { smallDiskObstacle } from '../../tools/chaos/faults/embedded.ts';
import { call } from '../lib/store/opensearch/support.ts';
import { event, StorePair } from '../lib/store/support.ts';
import { TestClient } from '../support/client.ts';
import { author, randomHex } from '../support/events.ts';
import { eventually, freePort, isAvailable, runRookery, spawnRookery } from '../support/relay.ts';

const DELETE_NOTES = ['delete', '--filter', '{"kinds":[1]}'];

/** A file system of 12 MB in a namespace of its own, which `rookery` enters. */
async function smallDisk() {
  const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-disk-'));
  const mount = 'mount -t tmpfs -o size=12m tmpfs "$0" && echo mounted && read line';
  const holder = spawn('unshare', ['--map-root-user', '--mount', 'sh', '-c', mount, DATA_DIR]);
  const children = [holder];
  onTestFinished(() => {
    for (const child of children) child.kill('SIGKILL');
    rmSync(DATA_DIR, { recursive: true });
  });
  await once(holder.stdout, 'data');
  const env = { DATA_DIR, HOST: '127.0.0.1', PORT: String(await freePort()), RATE_LIMITS: 'off' };
  const wrapper = ['nsenter', '--target', String(holder.pid), '--user', '--mount', '--preserve-credentials'];
  const start = (args) => children[children.push(spawnRookery(args, env, tmpdir(), wrapper)) - 1];
  const inside = (name) => join(`/proc/${holder.pid}/root`, DATA_DIR, name);
  return {
    inside,
    async run(args) {
      const child = start(args);
      return { code: await child.exited, ...child.output };
    },
    async startRelay() {
      const relay = start(['start']);
      await eventually(() => expect(relay.output.stdout, relay.output.stderr).toContain('ready'));
      const client = await TestClient.connect(`ws://127.0.0.1:${env.PORT}`);
      onTestFinished(() => client.close());
      return { relay, client };
    },
    fill() {
      expect(() => appendFileSync(inside('filler'), Buffer.alloc(12 * 2 ** 20))).toThrow('ENOSPC');
      expect(statfsSync(inside('')).bavail).toBe(0);
    },
  };
}

describe.skipIf(!isAvailable('embedded') || smallDiskObstacle())('on a full disk', () => {
  const key = author();
  const note = () => key.sign({ content: randomHex(20_000) });

  test('delete makes room for a running relay, and again for a stopped one', async () => {
    const disk = await smallDisk();
    const { relay, client } = await disk.startRelay();
    const profile = key.sign({ kind: 0, content: '{}' });
    await client.store(profile);
    let stored = 0;
    while (stored < 1000 && (await client.publish(note()))[0]) stored++;
    expect(stored).toBeLessThan(1000);
    disk.fill();

    const first = await disk.run(DELETE_NOTES);
    expect([first.code, Number(/Deleted (\d+) events/.exec(first.stderr)?.[1]) >= stored], first.stderr).toEqual([
      0,
      true,
    ]);
    await eventually(() => client.store(note()));
    for (let count = 0; count < stored / 2; count++) await client.store(note());

    relay.kill('SIGTERM');
    await relay.exited;
    disk.fill();
    expect(await disk.run(DELETE_NOTES)).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/Deleted \d\d+ events/),
    });
    expect(JSON.parse((await disk.run(['export'])).stdout)).toEqual(profile);

    rmSync(disk.inside('reserve'));
    disk.fill();
    expect(await disk.run(['delete', '--age', '0'])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^The disk of \S+ is full, and its reserve is used up. Free \d MB on it.\n$/),
    });
  });
});

test.skipIf(!isAvailable('cluster'))(
  "delete lifts the block that OpenSearch sets on a full disk's indices",
  async () => {
    const store = await StorePair.open('cluster');
    onTestFinished(() => store.destroy());
    await store.write(event(), event());
    await call('PUT', `/${store.env.OPENSEARCH_INDEX}-*/_settings`, { 'index.blocks.read_only_allow_delete': true });
    await expect(store.write(event())).rejects.toThrow('flood-stage');
    expect(await runRookery(DELETE_NOTES, store.env)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('Deleted 2 events'),
    });
    expect(await store.find({})).toEqual([]);
  },
);
