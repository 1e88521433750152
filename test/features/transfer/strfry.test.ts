// Checks against a real strfry. Set TEST_STRFRY to its binary.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { TestClient } from '../../support/client.ts';
import { author, now } from '../../support/events.ts';
import { describeRelay, eventually, freePort } from '../../support/relay.ts';
import { connectAs, information } from '../access/support.ts';
import { arrives, jsonl, notes, parseLines, sortedIds, succeed } from './support.ts';

const BINARY = process.env.TEST_STRFRY;

class Strfry {
  dir = mkdtempSync(join(tmpdir(), 'rookery-test-'));

  async start({ negentropy = true } = {}) {
    this.port ??= await freePort();
    this.url = `ws://127.0.0.1:${this.port}`;
    mkdirSync(join(this.dir, 'strfry-db'), { recursive: true });
    const settings = [
      'bind = "127.0.0.1"',
      `port = ${this.port}`,
      'nofiles = 0',
      'auth {\n restrictedReadKinds = ""\n}',
      `negentropy {\n enabled = ${negentropy}\n maxSyncEvents = 1000\n}`,
    ];
    writeFileSync(join(this.dir, 'strfry.conf'), `db = "./strfry-db/"\nrelay {\n${settings.join('\n')}\n}\n`);
    this.child = spawn(BINARY, ['--config=strfry.conf', 'relay'], { cwd: this.dir, stdio: 'ignore' });
    this.exited = once(this.child, 'exit');
    await eventually(async () => (await TestClient.connect(this.url)).close());
  }

  async run(args, input = '') {
    const running = promisify(execFile)(BINARY, ['--config=strfry.conf', ...args], { cwd: this.dir, maxBuffer: 1e8 });
    running.child.stdin.end(input);
    return (await running).stdout;
  }

  async stop() {
    this.child.kill('SIGKILL');
    await this.exited;
  }
}

describe.skipIf(!BINARY)('strfry', () => {
  let strfry = null;
  beforeAll(async () => {
    strfry = new Strfry();
    await strfry.start();
  });
  afterAll(async () => {
    await strfry.stop();
    rmSync(strfry.dir, { recursive: true });
  });
  const filterOf = (user) => JSON.stringify({ authors: [user.pubkey] });

  describeRelay(
    'beside it',
    { env: () => ({ MIRRORS: JSON.stringify([{ url: strfry.url, dir: 'both', filter: { kinds: [42] } }]) }) },
    (relay) => {
      const bothHold = async (user, events) => {
        const ours = (await succeed(relay(), ['scan', filterOf(user)])).stdout;
        for (const text of [ours, await strfry.run(['scan', filterOf(user)])]) {
          expect(sortedIds(parseLines(text))).toEqual(sortedIds(events));
        }
      };
      /** Gives each side events of its own, and resolves to all of them. */
      const diverge = async (user, count) => {
        const [shared, ours, theirs] = [0, 1, 2].map(() => notes(user, count, { perSecond: 70 }));
        await succeed(relay(), ['import'], { input: jsonl([...shared, ...ours]) });
        await strfry.run(['import'], jsonl([...shared, ...theirs]));
        return [...shared, ...ours, ...theirs];
      };

      test("each imports the other's export", async () => {
        const user = author();
        const events = [...(await diverge(user, 20)), user.sign({ content: 'é 🐦 \u2028 \x01 "\\/\n' })];
        await (await relay().connect()).store(events.at(-1));
        const ours = (await succeed(relay(), ['export', '--filter', filterOf(user)])).stdout;
        await succeed(relay(), ['import'], { input: await strfry.run(['export']) });
        await strfry.run(['import'], ours);
        await bothHold(user, events);
      });

      test('rookery sync reconciles both ways, beyond its cap', async () => {
        const user = author();
        const events = await diverge(user, 700);
        const { stderr } = await succeed(relay(), ['sync', strfry.url, '--filter', filterOf(user)]);
        expect(stderr).toBe('Down: 700 stored.\nUp: 700 stored.\n');
        await bothHold(user, events);
      });

      test('strfry sync reconciles both ways', async () => {
        const user = author();
        const events = await diverge(user, 700);
        await strfry.run(['sync', relay().url, '--filter', filterOf(user)]);
        await bothHold(user, events);
      });

      test('with its NIP-77 off, rookery sync pages, and the mirror resumes', async () => {
        await strfry.stop();
        const [user, up, down] = [author(), author().sign({ kind: 42 }), author().sign({ kind: 42 })];
        const events = await diverge(user, 600);
        const client = await relay().connect();
        await client.store(up);
        await strfry.run(['import'], jsonl([down]));
        await strfry.start({ negentropy: false });
        expect((await succeed(relay(), ['sync', strfry.url, '--filter', filterOf(user)])).stderr).toMatch(
          'page by page',
        );
        await bothHold(user, events);
        await arrives(client, [down]);
        await eventually(async () => expect(await strfry.run(['scan', '{"kinds":[42]}'])).toMatch(up.id));
        await strfry.stop();
        await strfry.start();
      });
    },
  );

  describeRelay('in front of it', { env: () => ({ UPSTREAM_RELAY: strfry.url }) }, (relay) => {
    test('stores, reads, counts and guards private events', async () => {
      const user = author();
      const [events, message] = [notes(user, 600, { perSecond: 7 }), user.sign({ kind: 4 })];
      const client = await relay().connect();
      await client.store(...events, message);
      const filter = { authors: [user.pubkey], limit: 1000 };
      expect(sortedIds(await client.query(filter))).toEqual(sortedIds(events));
      expect(await client.count({ ...filter, kinds: [1] })).toMatchObject({ count: 600 });
      expect(await (await connectAs(relay(), user)).query({ ...filter, kinds: [4] })).toEqual([message]);
      expect(await client.publish(user.sign({ created_at: 1 }))).toEqual([false, 'invalid: created_at too early']);
      expect((await client.subscribe('s', { search: 'word' })).closed).toMatch(/^(error|invalid|unsupported):/);
      expect((await information(relay())).supported_nips).not.toContain(50);
    });

    test('a subscription goes on after it restarts', async () => {
      const user = author();
      const [missed, later] = [user.sign({ created_at: now() - 5 }), user.sign()];
      const client = await relay().connect();
      await client.subscribe('live', { authors: [user.pubkey] });
      await strfry.stop();
      await strfry.run(['import'], jsonl([missed]));
      await strfry.start();
      expect((await client.next('EVENT', 'live'))[2]).toEqual(missed);
      await strfry.run(['import'], jsonl([later]));
      expect((await client.next('EVENT', 'live'))[2]).toEqual(later);
    });
  });
});
