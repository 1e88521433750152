import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { zap } from '../../lib/search/support.ts';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, information, manage } from '../access/support.ts';

const keys = (count) => Array.from({ length: count }, () => author());
const [root, poster, essayist, acquaintance] = keys(4);
const [friends, ring] = [keys(4), keys(20)];
const refer = (key, kind, ...tag) => key.sign({ kind, tags: [tag] });
const like = (fan, note) => refer(fan, 7, 'e', note.id);
const follows = (key, followed, created_at = now() - 9) =>
  key.sign({ kind: 3, created_at, tags: followed.map(({ pubkey }) => ['p', pubkey]) });
const soon = (check) => eventually(check, 50_000);

const [liked, boosted] = [2, 1].map((age) => poster.sign({ created_at: now() - age }));
const [note, late, article] = [essayist.sign(), essayist.sign(), refer(essayist, 30023, 'd', 'essay')];
const address = `30023:${essayist.pubkey}:essay`;
const receipt = (sender) => author().sign({ kind: 9735, tags: zap(sender, note).tags });
const NONE = { comment_cnt: 0, quote_cnt: 0, repost_cnt: 0, reaction_cnt: 0, zap_cnt: 0, zap_amount: 0 };

const namesakes = [friends[1], root, ring[3]].map((key, place) =>
  key.sign({ kind: 0, created_at: now() - 9 + place, content: '{"name":"heron"}' }),
);
const sightings = [friends[1], ring[3]].map((key, place) =>
  key.sign({ created_at: now() - 9 + place, content: 'heron' }),
);

/** Stored before the first test, so that the relay works on all of it at once. */
const events = [
  ...[follows(friends[0], [acquaintance]), ...ring.map((key) => follows(key, [...ring, root])), follows(root, friends)],
  ...[liked, boosted, ...ring.map((key) => like(key, boosted)), ...friends.map((key) => like(key, liked))],
  ...[refer(root, 1, 't', 'birds'), refer(ring[0], 1, 't', 'coins')],
  ...[note, article, ...[1, 1111, 6, 7, 7].map((kind) => refer(root, kind, 'e', note.id))],
  ...[refer(root, 1, 'q', note.id), like(ring[1], note), receipt(friends[0]), receipt(ring[1])],
  ...[refer(root, 7, 'a', address), like(root, late)],
  ...[...namesakes, ...sightings],
];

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

// The tests build on one another.
describeRelay('a relay with trust', { env }, (relay) => {
  let self = '';
  const ranks = (reader, notes) =>
    soon(async () => {
      expect(idsOf(await reader.query({ authors: [poster.pubkey], search: 'sort:top' }))).toEqual(idsOf(notes));
    });
  const assertionsOn = (reader, kind, subject) => reader.query({ kinds: [kind], authors: [self], '#d': [subject] });
  const asserts = (reader, kind, subject, results) =>
    soon(async () => {
      const tags = Object.entries({ d: subject, ...results }).map(([name, value]) => [name, String(value)]);
      expect((await assertionsOn(reader, kind, subject)).map((event) => event.tags)).toEqual(results ? [tags] : []);
    });

  beforeAll(async () => {
    await (await relay().connect()).store(...events);
    self = (await information(relay())).self;
  });

  it('ranks the likes of four trusted keys above those of a ring of strangers', async () => {
    await ranks(await relay().connect(relay().otherUrl), [liked, boosted]);
  });

  it('searches the trusted first, and ranks people by their trusted followers', async () => {
    const reader = await relay().connect();
    const lists = (kinds, search, found) =>
      soon(async () => expect(idsOf(await reader.query({ kinds, search }))).toEqual(idsOf(found)));
    await lists([1], 'heron', sightings);
    await lists([1], 'heron include:spam', sightings.toReversed());
    await lists([0], 'heron', namesakes);
  });

  it('asserts ranks, and the counts of trusted keys', async () => {
    const reader = await relay().connect();
    await asserts(reader, 30382, acquaintance.pubkey, { rank: 91, followers: 1 });
    await asserts(reader, 30382, root.pubkey, { rank: 100, followers: 0 });
    await asserts(reader, 30382, ring[0].pubkey, undefined);
    const counts = { comment_cnt: 2, quote_cnt: 1, repost_cnt: 1, reaction_cnt: 1, zap_cnt: 1, zap_amount: 21 };
    await asserts(reader, 30383, note.id, counts);
    await asserts(reader, 30384, address, { ...NONE, reaction_cnt: 1 });
    for (const { id } of [boosted, late]) await asserts(reader, 30383, id, undefined);
  });

  it('counts only trusted keys in `trends --trusted`', async () => {
    const { stdout } = await relay().run(['trends', '--trusted', '--format', 'json', '--by', 'authors', '-l', '1']);
    expect(JSON.parse(stdout)).toMatchObject({ trusted: true, trends: [{ value: liked.id, authors: 4 }] });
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

  it('puts what a trusted key reports before what a crowd does', async () => {
    const report = (key, { id }) => refer(key, 1984, 'e', id, 'spam');
    await (await relay().connect()).store(report(friends[1], boosted), ...ring.map((key) => report(key, liked)));
    expect(await manage(relay(), 'listreports')).toMatchObject([
      { target: boosted.id, count: 1 },
      { target: liked.id, count: 0 },
    ]);
  });

  it('publishes only the trends and assertions that change, once across its workers', async () => {
    const { writer, reader } = await relay().pair();
    const entriesOf = async (tag) =>
      (await reader.query({ kinds: [1985], authors: [self], '#l': [tag] })).map(({ tags }) => tags.slice(2));
    await soon(async () => expect(await entriesOf('#t')).not.toEqual([]));
    const unchanged = await assertionsOn(reader, 30383, note.id);
    await writer.store(like(ring[2], note), refer(friends[0], 7, 'a', address), late);
    await writer.store(root.sign({ content: 'https://a.example/' }));
    await soon(async () => expect(await entriesOf('#r')).toEqual([[['r', 'https://a.example/', '', '1', '1']]]));
    await asserts(reader, 30384, address, { ...NONE, reaction_cnt: 2 });
    expect(await entriesOf('#t')).toEqual([[['t', 'birds', '', '1', '1']]]);
    expect(await assertionsOn(reader, 30383, note.id)).toEqual(unchanged);
  });

  it('follows a change of a follow list, and asserts what had no count before', async () => {
    const { writer, reader } = await relay().pair();
    await writer.store(follows(root, [...friends, ring[0]], now()));
    await ranks(reader, [boosted, liked]);
    await asserts(reader, 30383, boosted.id, { ...NONE, reaction_cnt: ring.length });
    await asserts(reader, 30383, late.id, { ...NONE, reaction_cnt: 1 });
  });

  it('follows bans, and takes back the assertions that they leave without ground', async () => {
    const reader = await relay().connect(relay().otherUrl);
    await soon(async () => expect(await assertionsOn(reader, 30382, ring[1].pubkey)).toHaveLength(1));
    await manage(relay(), 'banevent', note.id);
    await manage(relay(), 'banpubkey', ring[0].pubkey);
    await ranks(reader, [liked, boosted]);
    for (const { id } of [note, boosted]) await asserts(reader, 30383, id, undefined);
    await asserts(reader, 30382, ring[1].pubkey, undefined);
  });
});
