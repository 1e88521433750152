import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { nsecEncode } from 'nostr-tools/nip19';
import { describe, expect, test } from 'vitest';
import { author, idsOf, now } from '../../support/events.ts';
import { connectAs } from '../access/support.ts';
import { SimpleRelay } from './simple-relay.ts';
import { arrives, jsonl, notes, parseLines, sortedIds, succeed } from './support.ts';

const NO_KEY = { env: { SYNC_SECRET_KEY: '' } };

export function commandsSuite(relay, peer, target) {
  describe('import', () => {
    test('takes the write path, counts each outcome, reports bad lines, and is safe to repeat', async () => {
      const user = author();
      const [live, doomed, forged] = [user.sign(), user.sign(), { ...user.sign(), sig: user.sign().sig }];
      const profile = user.sign({ kind: 0, content: '{}' });
      const deletion = user.sign({ kind: 5, tags: [['e', doomed.id]] });
      const { writer, reader } = await relay().pair();
      await writer.store(profile, deletion);
      await reader.subscribe('live', { authors: [user.pubkey], kinds: [1] });
      const isProtected = user.sign({ kind: 7, tags: [['-']] });
      const text = `${jsonl([live, forged])}\nnot json\n${jsonl([
        doomed,
        profile,
        isProtected,
        user.sign({ kind: 0, created_at: 1, content: '{}' }),
        user.sign({ tags: [['expiration', '1']] }),
        user.sign({ kind: 20001, created_at: 1 }),
      ])}`;
      writeFileSync(join(relay().dir, 'dump.gz'), gzipSync(text));

      const { code, stdout, stderr } = await relay().run(['import', 'dump.gz']);
      expect([code, stdout]).toEqual([1, '']);
      expect(stderr).toMatch('dump.gz: line 2: invalid: the signature is wrong');
      expect(stderr).toMatch('dump.gz: line 4: invalid: expected an event');
      expect(stderr).toMatch('2 stored, 1 duplicate, 1 superseded, 1 deleted, 1 expired, 1 ephemeral, 2 invalid.');
      expect((await reader.next('EVENT', 'live'))[2]).toEqual(live);
      const stored = await reader.query({ authors: [user.pubkey] });
      expect(sortedIds(stored)).toEqual(sortedIds([live, profile, deletion, isProtected]));

      const again = await succeed(relay(), ['import', '--no-verify'], {
        input: JSON.stringify([live, forged], null, 2),
      });
      expect(again.stderr).toMatch('1 stored, 1 duplicate.');
      expect(reader.received('live').filter(({ id }) => id === live.id)).toEqual([]);
    });

    test.runIf(target === 'embedded')("only the relay's own user can reach its socket", () => {
      expect(statSync(join(relay().env.DATA_DIR, 'commands')).mode & 0o777).toBe(0o700);
    });
  });

  test("export, scan and delete follow strfry's flags", async () => {
    const user = author();
    const events = [...notes(user, 5, { from: 1000 }), user.sign({ kind: 4 })];
    const client = await relay().connect();
    await client.store(...events);
    const own = (fields) => JSON.stringify({ authors: [user.pubkey], ...fields });
    const printed = async (...args) => parseLines((await succeed(relay(), args)).stdout);

    const [all, span, newest, union, count, dryRun] = await Promise.all([
      printed('export', '--filter', own()),
      printed('export', '--filter', own(), '--since=1001', '--until=1003', '--reverse'),
      printed('export', '--filter', own({ limit: 2 })),
      printed('scan', `[${own({ limit: 2 })},${own({ since: 1003 })}]`),
      printed('scan', '--count', own({ kinds: [1] })),
      succeed(relay(), ['delete', '--filter', own(), '--age', '3600', '--dry-run']),
    ]);
    expect(all).toEqual(events);
    expect(span).toEqual(events.slice(1, 4).reverse());
    expect(newest).toEqual(events.slice(4));
    expect(union).toEqual(events.slice(3).reverse());
    expect(count).toEqual([5]);
    expect(dryRun.stderr).toMatch('Would delete 5 events');

    const { stderr } = await succeed(relay(), ['delete', '--filter', own(), '--age', '3600']);
    expect(stderr).toMatch('Deleted 5 events');
    expect(await client.query({ authors: [user.pubkey], kinds: [1] })).toEqual([]);
    expect(await client.publish(events[0])).toEqual([true, '']);
  });

  test.runIf(target === 'embedded').each([
    [['delete'], /--filter, --age or both/],
    [['delete', '--age', '1', '--filter', '{"until":5}'], /do not go together/],
    [['delete', '--filter', '{"search":" "}'], /takes no "search"/],
    [['delete', '--filter', '{"authors":null}'], /"authors" is null/],
    [['scan', '{"kind":[1]}'], /unknown filter field "kind"/],
    [['import', 'absent.jsonl'], /absent.jsonl: no such file/],
  ])('%j fails with its cause', async (args, cause) => {
    expect(await relay().run(args)).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(cause) });
  });

  describe('sync', () => {
    test("reconciles both ways, in parts where the peer's cap demands, and keeps private events here", async () => {
      const user = author();
      const [shared, ours, theirs] = [20, 30, 70].map((count) => notes(user, count, { perSecond: 3 }));
      const kept = [user.sign({ kind: 4 }), user.sign({ kind: 7, tags: [['-']] })];
      const [here, there] = [await relay().connect(), await peer().connect()];
      await there.store(...shared, ...theirs, author().sign());
      await succeed(relay(), ['import'], { input: jsonl([...shared, ...ours, ...kept]) });
      const filter = { authors: [user.pubkey] };
      const sync = (...args) =>
        succeed(relay(), ['sync', peer().url, '--filter', JSON.stringify(filter), ...args], NO_KEY);

      expect((await sync('--dir', 'down')).stderr).toMatch(
        /^Down: 70 stored.\n.* keeps back any private events .*SYNC_SECRET_KEY.*\n$/,
      );
      expect(await there.query(filter)).toHaveLength(90);
      expect((await sync()).stderr).toMatch(/^Down: 0 stored.\nUp: 30 stored.\n/);
      const everything = [...shared, ...ours, ...theirs];
      expect(sortedIds(await there.query(filter))).toEqual(sortedIds(everything));
      expect(sortedIds(await here.query({ ...filter, kinds: [1] }))).toEqual(sortedIds(everything));
    });

    test("fails without a key for the peer's private events, and fetches them with one", async () => {
      const user = author();
      const messages = [4, 1059].map((kind) => author().sign({ kind, tags: [['p', user.pubkey]] }));
      await (await peer().connect()).store(...messages);
      const args = (filter) => ['sync', peer().url, '--dir', 'down', '--filter', JSON.stringify(filter)];
      expect(await relay().run(args({ kinds: [1, 1059], '#p': [user.pubkey] }), NO_KEY)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/private events of kind 1059 \(auth-required: .*SYNC_SECRET_KEY/),
      });
      const keyFile = join(relay().dir, 'sync.key');
      writeFileSync(keyFile, `${nsecEncode(user.secret)}\r\n`);
      const { stderr } = await succeed(relay(), [...args({ '&p': [user.pubkey] }), '--key-file', keyFile]);
      expect(stderr).toMatch(/^Down: 2 stored/);
      await arrives(await connectAs(relay(), user), messages);
    });

    test('pages through a peer without NIP-77, checks what it sends, and fails when it is down', async () => {
      const user = author();
      const [ours, theirs] = [notes(user, 5), notes(user, 60, { perSecond: 7 })];
      const forged = { ...user.sign({ created_at: now() - 5 }), content: 'changed' };
      const other = await SimpleRelay.start({ cap: 25 });
      other.add(...theirs, forged);
      await (await relay().connect()).store(...ours);
      const args = ['sync', other.url, '--filter', JSON.stringify({ authors: [user.pubkey] })];
      const { stderr } = await succeed(relay(), args).finally(() => other.stop());
      expect(stderr).toMatch('Down: 60 stored, 5 duplicate, 1 invalid.\nUp: 5 stored.');
      expect([...other.events.keys()]).toEqual(expect.arrayContaining(idsOf(ours)));
      expect(await relay().run(args)).toMatchObject({ code: 1, stderr: expect.stringMatching('ECONNREFUSED') });
    });
  });
}
