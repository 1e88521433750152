import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, manage } from '../access/support.ts';

const keys = (count) => Array.from({ length: count }, () => author());
const [root, poster, acquaintance] = keys(3);
const [friends, ring] = [keys(4), keys(20)];
const like = (fan, note) => fan.sign({ kind: 7, content: '+', tags: [['e', note.id]] });
const follows = (key, followed, created_at = now() - 9) =>
  key.sign({ kind: 3, created_at, tags: followed.map(({ pubkey }) => ['p', pubkey]) });
const soon = (check) => eventually(check, 60_000);

function env({ dir }) {
  const rules = [
    { kinds: 1001, min_rank: 90 },
    { kinds: 1002, web_of_trust: { depth: 1 } },
  ];
  writeFileSync(join(dir, 'policy.yaml'), JSON.stringify({ rules }));
  return { ADMIN_PUBKEYS: admin.pubkey, TRUST_ROOTS: root.pubkey, POLICY_FILE: join(dir, 'policy.yaml') };
}

describeRelay('a relay with trust', { env }, (relay) => {
  const [liked, boosted] = [2, 1].map((age) => poster.sign({ created_at: now() - age }));
  const ranks = (reader, notes) =>
    soon(async () => {
      expect(idsOf(await reader.query({ authors: [poster.pubkey], search: 'sort:top' }))).toEqual(idsOf(notes));
    });

  beforeAll(async () => {
    const { writer, reader } = await relay().pair();
    await writer.store(follows(friends[0], [acquaintance]), ...ring.map((key) => follows(key, [...ring, root])));
    await writer.store(follows(root, friends), liked, boosted, ...ring.map((key) => like(key, boosted)));
    await writer.store(...friends.map((key) => like(key, liked)));
    await ranks(reader, [liked, boosted]);
  }, 90_000);

  it('counts only trusted keys in trends, when asked to', async () => {
    const top = async (...flags) => {
      const { stdout } = await relay().run(['trends', '--format', 'json', ...flags]);
      return JSON.parse(stdout).trends.map(({ value, authors }) => [value, authors]);
    };
    const [all, trusted, rootless] = await Promise.all([
      top('--limit', '1'),
      top('--trusted'),
      relay().run(['trends', '--trusted'], { env: { TRUST_ROOTS: '' } }),
    ]);
    expect([all, trusted]).toEqual([[[boosted.id, 20]], [[liked.id, 4]]]);
    expect(rootless).toMatchObject({ code: 1, stderr: expect.stringContaining('--trusted needs TRUST_ROOTS') });
  });

  it('puts what a trusted key reports before what a crowd does', async () => {
    const report = (key, note) => key.sign({ kind: 1984, tags: [['e', note.id, 'spam']] });
    await (await relay().connect()).store(report(friends[1], boosted), ...ring.map((key) => report(key, liked)));
    expect(await manage(relay(), 'listreports')).toMatchObject([
      { target: boosted.id, count: 1 },
      { target: liked.id, count: 0 },
    ]);
  });

  it('lets policies judge by rank and by distance', async () => {
    const writer = await relay().connect();
    const accepted = (kind) =>
      Promise.all(
        [root, friends[0], acquaintance, ring[0]].map(async (key) => (await writer.publish(key.sign({ kind })))[0]),
      );
    await soon(async () => expect(await accepted(1001)).toEqual([true, true, true, false]));
    await soon(async () => expect(await accepted(1002)).toEqual([true, true, false, false]));
    expect((await writer.publish(ring[0].sign({ kind: 1001 })))[1]).toMatch(/^restricted: .* under 90/);
  });

  it('follows a change of a follow list, and a ban', async () => {
    const { writer, reader } = await relay().pair();
    await writer.store(follows(root, [...friends, ring[0]], now()));
    await ranks(reader, [boosted, liked]);
    await manage(relay(), 'banpubkey', ring[0].pubkey);
    await ranks(reader, [liked, boosted]);
  }, 130_000);
});
