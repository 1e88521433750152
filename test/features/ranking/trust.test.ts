import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { zap } from '../../lib/search/support.ts';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, information, manage } from '../access/support.ts';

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
  return {
    ADMIN_PUBKEYS: admin.pubkey,
    TRUST_ROOTS: root.pubkey,
    PUBLISH_ASSERTIONS: 'true',
    PUBLISH_TRENDS: 'true',
    TRENDS_INTERVAL: '1',
    POLICY_FILE: join(dir, 'policy.yaml'),
  };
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

  it('publishes the trends of trusted keys, once across its workers', async () => {
    const { writer, reader } = await relay().pair();
    const authors = [(await information(relay())).self];
    const entriesOf = async (tag) =>
      (await reader.query({ kinds: [1985], authors, '#l': [tag] })).map(({ tags }) => tags.slice(2));
    await writer.store(root.sign({ tags: [['t', 'birds']] }), ring[0].sign({ tags: [['t', 'coins']] }));
    await soon(async () => expect(await entriesOf('#t')).not.toEqual([]));
    await writer.store(root.sign({ content: 'https://a.example/' }));
    await soon(async () => expect(await entriesOf('#r')).toEqual([[['r', 'https://a.example/', '', '1', '1']]]));
    expect(await entriesOf('#t')).toEqual([[['t', 'birds', '', '1', '1']]]);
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

  it('asserts ranks and trusted counts, and changes only the assertions that differ', async () => {
    const { writer, reader } = await relay().pair();
    const { self } = await information(relay());
    const assertionsOn = (kind, subject) => reader.query({ kinds: [kind], authors: [self], '#d': [subject] });
    const asserts = (kind, subject, results) =>
      soon(async () => {
        const found = (await assertionsOn(kind, subject)).map(({ tags }) => Object.fromEntries(tags));
        expect(found).toEqual(results ? [{ d: subject, ...results }] : []);
      });
    const none = {
      comment_cnt: '0',
      quote_cnt: '0',
      repost_cnt: '0',
      reaction_cnt: '0',
      zap_cnt: '0',
      zap_amount: '0',
    };
    await asserts(30382, acquaintance.pubkey, { rank: '91', followers: '1' });
    await asserts(30382, root.pubkey, { rank: '100', followers: '0' });

    const writing = author();
    const [note, article] = [writing.sign(), writing.sign({ kind: 30023, tags: [['d', 'essay']] })];
    const address = `30023:${writing.pubkey}:essay`;
    const refer = (key, kind, ...tag) => key.sign({ kind, tags: [tag] });
    const receipt = (sender) => author().sign({ kind: 9735, tags: zap(sender, note).tags });
    await writer.store(note, article);
    await writer.store(
      ...[1, 1111, 6, 7, 7].map((kind) => refer(root, kind, 'e', note.id)),
      ...[refer(root, 1, 'q', note.id), like(ring[1], note), receipt(friends[0]), receipt(ring[1])],
      refer(root, 7, 'a', address),
    );
    const counts = {
      comment_cnt: '2',
      quote_cnt: '1',
      repost_cnt: '1',
      reaction_cnt: '1',
      zap_cnt: '1',
      zap_amount: '21',
    };
    await asserts(30383, note.id, counts);
    await asserts(30384, address, { ...none, reaction_cnt: '1' });

    const unchanged = await assertionsOn(30383, note.id);
    await writer.store(like(ring[2], note), refer(friends[0], 7, 'a', address));
    await asserts(30384, address, { ...none, reaction_cnt: '2' });
    expect(await assertionsOn(30383, note.id)).toEqual(unchanged);
    await manage(relay(), 'banevent', note.id);
    await asserts(30383, note.id, undefined);
    await asserts(30382, ring[0].pubkey, undefined);
  }, 130_000);

  it('follows a change of a follow list, and a ban', async () => {
    const { writer, reader } = await relay().pair();
    await writer.store(follows(root, [...friends, ring[0]], now()));
    await ranks(reader, [boosted, liked]);
    await manage(relay(), 'banpubkey', ring[0].pubkey);
    await ranks(reader, [liked, boosted]);
  }, 130_000);
});
