import { npubEncode } from 'nostr-tools/nip19';
import { describe, expect, test } from 'vitest';
import { now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { CLIENT, judgeBy, note, pTags } from './support.ts';

const keys = (count) => Array.from({ length: count }, () => randomHex());
const [alice, bob, carol] = keys(3);
const mined = (target) => ({ id: `000f${'f'.repeat(60)}`, tags: target ? [['nonce', '1', target]] : [] });

test.each([
  [{ keyword: ['Casino'] }, { content: 'my ＣＡＳ\u200bINOS' }, { content: 'my cabin' }, 'blocked'],
  [
    { keyword: { words: 'ass', whole_words: true } },
    { content: 'a class, an ass!' },
    { content: 'classic assé' },
    'blocked',
  ],
  [{ keyword: { words: ['a1', 'b2'], all: true } }, { content: 'b2 a1' }, { content: 'a1' }, 'blocked'],
  [{ regex: 'sp[a4]m+$' }, { content: 'x sp4mm' }, { content: 'spam x' }, 'blocked'],
  [{ hashtag: '#NSFW' }, { tags: [['t', 'nsfW']] }, { tags: [['r', 'nsfw'], ['t']] }, 'blocked'],
  [{ size: 400 }, { content: 'é'.repeat(40) }, { content: 'e'.repeat(40) }, 'blocked'],
  [
    { size: { max: 400, per_kind: { 3: '1KiB' } } },
    { kind: 3, content: 'e'.repeat(900) },
    { kind: 3, content: 'e'.repeat(600) },
    'blocked',
  ],
  [{ hellthread: 2 }, { tags: pTags(alice, bob, carol) }, { tags: pTags(alice, bob, bob) }, 'blocked'],
  [{ hellthread: 0 }, { tags: pTags(alice) }, { kind: 3, tags: pTags(alice) }, 'blocked'],
  [{ pow: 12 }, mined('11'), mined('12'), 'pow'],
  [{ pow: 12 }, { ...mined('12'), id: `001f${'f'.repeat(60)}` }, mined(), 'pow'],
  [
    { filters: [{ kinds: [0] }, { '#p': npubEncode(bob), '#t': 'x' }] },
    { tags: pTags(bob) },
    { tags: [...pTags(bob), ['t', 'x']] },
    'blocked',
  ],
  [
    { filters: [{ '&p': [npubEncode(alice), bob], '#p': [alice, bob] }] },
    { tags: pTags(bob) },
    { tags: [...pTags(bob), ...pTags(alice)] },
    'blocked',
  ],
  [{ age: '1h' }, { created_at: now() - 3700 }, { created_at: now() - 60 }, 'invalid'],
  [{ age: { future: '10m' } }, { created_at: now() + 3600 }, { created_at: 5 }, 'invalid'],
  [{ allow: [npubEncode(alice)] }, { pubkey: bob }, { pubkey: alice }, 'restricted'],
  [{ deny: alice.toUpperCase() }, { pubkey: alice }, { pubkey: bob }, 'blocked'],
  [{ expression: 'kind == 7' }, { kind: 7 }, { kind: 1 }, 'blocked'],
  [{ read_only: true, kinds: '30000-39999', except_kinds: 30023 }, { kind: 39999 }, { kind: 30023 }, 'blocked'],
])('%j refuses one event and takes another', async (rule, bad, good, prefix) => {
  const judge = await judgeBy([rule]);
  expect(judge.decide(note(good), CLIENT)).not.toBeInstanceOf(Promise);
  expect(await judge(bad)).toMatch(new RegExp(`^${prefix}: `));
  expect(await judge(good)).toBe('');
});

test.each([
  [{ read_only: true }, {}, { origin: 'mirror', address: 'wss://peer.test' }],
  [{ read_only: true, origins: ['sync'] }, { origin: 'sync' }, {}],
  [{ ip: { deny: '2001:db8::/32' } }, { address: '2001:db8::1' }, {}],
  [{ ip: { allow: ['203.0.113.0/24'] } }, { address: '203.0.114.1' }, {}],
  [{ authenticated: 'anyone' }, {}, { keys: [bob] }],
  [{ authenticated: 'author' }, { keys: [bob] }, { keys: [bob, alice] }],
])('%j refuses one source and takes another', async (rule, bad, good) => {
  const judge = await judgeBy([rule]);
  expect(await judge({ pubkey: alice }, bad)).toMatch(/^(blocked|auth-required): /);
  expect(await judge({ pubkey: alice }, good)).toBe('');
});

test('duplicate counts copies in its window, and not an event that is sent again', async () => {
  const judge = await judgeBy([{ duplicate: { min_length: 5, copies: 2, within: '1m' } }]);
  const first = note({ content: 'same text' });
  const answers = [];
  for (const fields of [
    first,
    first,
    { content: 'SAME  text' },
    { content: 'same text\n' },
    { content: 'same text', created_at: now() + 100 },
    ...Array(3).fill({ content: 'gm' }),
  ]) {
    answers.push(await judge(fields));
  }
  expect(answers.map(Boolean)).toEqual([false, false, false, true, false, false, false, false]);
});

test('rate allows a burst, refills, counts kinds apart and charges a replayed event once', async () => {
  const judge = await judgeBy([{ rate: { limit: '1/m', burst: 2, per_kind: { 7: '1/h' } } }]);
  const at = (created_at, kind = 1) => note({ pubkey: alice, created_at, kind });
  const first = at(100);
  const answers = [];
  for (const event of [first, first, first, at(100), at(100), at(100, 7), at(161), at(161), at(161, 7), note()])
    answers.push(await judge(event));
  expect(answers.map((answer) => answer.startsWith('rate-limited: '))).toEqual(
    [0, 0, 0, 0, 1, 0, 0, 1, 1, 0].map(Boolean),
  );
});

test("replays of old events do not use up their author's rate", async () => {
  const judge = await judgeBy([{ rate: '1/d' }]);
  const old = { pubkey: alice, created_at: now() - 600 };
  expect([await judge(old), await judge(old), await judge({ pubkey: alice })].map(Boolean)).toEqual([
    false,
    true,
    false,
  ]);
});

test('rate by IP counts an IPv6 /64 as one, and leaves other origins alone', async () => {
  const judge = await judgeBy([{ rate: { limit: '1/h', by: 'ip' } }]);
  expect(await judge({}, { address: '2001:db8::1' })).toBe('');
  expect(await judge({}, { address: '2001:db8::2' })).toMatch(/^rate-limited/);
  expect(await judge({}, { address: '2001:db8:0:1::1' })).toBe('');
  for (const _ of [1, 2]) expect(await judge({}, { origin: 'import', address: 'dump.jsonl' })).toBe('');
});

describe('rules that read the store', () => {
  test('mute_lists follows the lists of the chosen users only', async () => {
    const stored = [
      note({ kind: 10000, pubkey: alice, tags: pTags(bob, alice) }),
      note({ kind: 10000, pubkey: bob, tags: pTags(carol) }),
    ];
    const judge = await judgeBy([{ mute_lists: { of: alice, refresh: '20ms' } }], { stored });
    expect(await judge({ pubkey: bob })).toMatch(/muted/);
    expect([await judge({ pubkey: carol }), await judge({ pubkey: alice })]).toEqual(['', '']);
    stored.shift();
    await eventually(async () => expect(await judge({ pubkey: bob })).toBe(''));
  });

  test.each([
    [1, 1, 'root a b'],
    [2, 1, 'root a b both one'],
    [2, 2, 'root a b both'],
    [3, 1, 'root a b both one far'],
    [3, 2, 'root a b both'],
  ])('web_of_trust at depth %i and quorum %i trusts %s', async (depth, quorum, expected) => {
    const follows = {
      root: ['a', 'b'],
      a: ['both', 'one', 'one'],
      b: ['both'],
      both: ['far'],
      one: ['far'],
      far: [],
      stranger: ['one'],
    };
    const key = Object.fromEntries(Object.keys(follows).map((name) => [name, randomHex()]));
    const stored = Object.entries(follows).map(([name, others]) =>
      note({ kind: 3, pubkey: key[name], tags: pTags(...others.map((other) => key[other])) }),
    );
    const judge = await judgeBy([{ web_of_trust: { roots: key.root, depth, quorum } }], { stored });
    const trusted = [];
    for (const name in key) if ((await judge({ pubkey: key[name] })) === '') trusted.push(name);
    expect(trusted.join(' ')).toBe(expected);
  });

  test('has_profile takes a profile, and then its author', async () => {
    const judge = await judgeBy([{ has_profile: true }], { stored: [note({ kind: 0, pubkey: alice })] });
    expect(await judge({ pubkey: alice })).toBe('');
    expect(await judge({ pubkey: bob })).toMatch(/profile/);
    expect([await judge({ pubkey: bob, kind: 0 }), await judge({ pubkey: bob })]).toEqual(['', '']);
  });

  test('a rate by address lets a trial without an address pass', async () => {
    const judge = await judgeBy([{ any: [{ read_only: true }, { rate: { limit: '1/h', by: 'ip' } }] }]);
    expect([await judge({}, { address: '' }), await judge({}, { address: '' })]).toEqual(['', '']);
  });

  test('reply_bot spares slow replies, own threads and those who were asked', async () => {
    const parent = note({ pubkey: alice, created_at: 100, tags: pTags(bob) });
    const judge = await judgeBy([{ reply_bot: true }], { stored: [parent] });
    const tags = [
      ['e', parent.id, '', 'reply'],
      ['e', randomHex(), '', 'root'],
    ];
    expect(await judge({ tags, created_at: 101 })).toMatch(/faster/);
    for (const fields of [
      { created_at: 102 },
      { created_at: 40 },
      { pubkey: alice },
      { pubkey: bob },
      { tags: [['e', parent.id, '', 'mention']] },
    ]) {
      expect(await judge({ tags, created_at: 101, ...fields })).toBe('');
    }
  });

  test('same_timestamp looks at the last e tag of reactions and reposts', async () => {
    const target = note({ created_at: 100 });
    const judge = await judgeBy([{ same_timestamp: true }], { stored: [target] });
    const tags = [
      ['e', randomHex()],
      ['e', target.id],
    ];
    for (const kind of [6, 7, 16]) expect(await judge({ kind, tags, created_at: 100 })).toMatch(/same timestamp/);
    expect([await judge({ kind: 7, tags, created_at: 101 }), await judge({ tags, created_at: 100 })]).toEqual(['', '']);
  });
});

describe('combinators', () => {
  const [yes, no, elsewhere] = [{ accept_all: true }, { read_only: true }, { accept_all: true, kinds: 7 }];

  test.each([
    [{ all: [yes, yes] }, true],
    [{ all: [yes, no] }, false],
    [{ any: [no, yes] }, true],
    [{ any: [no, no] }, false],
    [{ any: [elsewhere, no] }, false],
    [{ any: [{ ...yes, action: 'log' }, no] }, false],
    [{ any: [{ ...yes, enabled: false }, no] }, false],
    [{ any: [elsewhere] }, true],
    [{ not: no }, true],
    [{ not: yes }, false],
    [{ not: elsewhere }, true],
    [{ ...no, only_if: yes }, false],
    [{ ...no, only_if: no }, true],
    [{ ...no, only_if: 'kind == 1' }, false],
    [{ ...no, only_if: 'kind == 2' }, true],
    [{ ...no, unless: yes }, true],
    [{ ...no, unless: elsewhere }, false],
    [{ ...no, enabled: false }, true],
  ])('%j accepts: %s', async (rule, accepts) => expect((await (await judgeBy([rule]))({})) === '').toBe(accepts));

  test('a rule sets its action and message, and named rules are observed', async () => {
    const judge = await judgeBy([
      { name: 'trial', keyword: 'a', action: 'log' },
      { name: 'outer', all: [{ name: 'inner', keyword: 'b', action: 'shadow' }] },
      { allow: [], message: 'members only' },
    ]);
    expect(await judge({ content: 'ab' })).toBe('shadow');
    expect(judge.observed.map(({ rule, outcome }) => `${rule} ${outcome}`)).toEqual([
      'trial log',
      'inner shadow',
      'outer shadow',
    ]);
    expect(await judge({ content: 'a' })).toBe('restricted: members only');
  });

  test('a strike counts only where its objection stands', async () => {
    const striking = { ...no, strikes: true };
    const decide = async (rule) => (await judgeBy([rule])).decide(note(), CLIENT);
    expect((await decide({ name: 'x', all: [striking] })).strikes).toMatchObject([{ rule: 'x' }]);
    for (const rule of [{ any: [striking, no] }, { all: [striking], action: 'log' }, { ...no, unless: striking }]) {
      expect((await decide(rule)).strikes).toBeUndefined();
    }
  });
});
