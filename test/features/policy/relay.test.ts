import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { author, idsOf, now, randomHex } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, connectAs, connectFrom, information, manage, refused, signIn, someAddress } from '../access/support.ts';
import { save } from './support.ts';

const fixture = (name) => readFileSync(new URL(`./fixtures/${name}`, import.meta.url), 'utf8');
const [BY_MODULE, BY_PLUGIN, LIMITED, UNHURRIED] = [1001, 1002, 1003, 1004];
const [root, keeper] = [author(), author()];
const TAKEN = [true, ''];

const policyFor = (dir, more = '') => `
timeout: 20s
rules:
  - { name: casinos, keyword: casino }
  - { name: quiet, keyword: whisper, action: shadow }
  - { name: trial, keyword: dubious, action: log }
  - { name: scams, keyword: scam, strikes: { limit: 3, ban: 2s, permanent_after: 1 } }
  - { name: frauds, keyword: fraud, strikes: { limit: 3, ban: 1h } }
  - { name: floods, keyword: flood, strikes: { by: ip, limit: 2 } }
  - duplicate: true
  - { kinds: ${LIMITED}, rate: 2/h }
  - { kinds: 1005, web_of_trust: { roots: ${root.pubkey}, refresh: 200ms } }
  - { kinds: 62, read_only: true }
  - { kinds: [1020, 20020], rate: 4/h, strikes: true }
  - { kinds: [1021, 20021], any: [{ authenticated: author }, { pow: 200 }], strikes: true }
  - { kinds: [1022, 20022], unless: { authenticated: author }, read_only: true, strikes: true }
  - { kinds: 1023, duplicate: { min_length: 1 }, strikes: true }
  - { kinds: 0, regex: 'b[e3]tting' }
  - { kinds: ${BY_PLUGIN}, plugin: '"${process.execPath}" plugin.mjs' }
  - { kinds: ${UNHURRIED}, timeout: 5s, module: impatient.mjs }
  - kinds: ${BY_MODULE}
    module: { path: module.mjs, options: { number: 1, journal: '${join(dir, 'journal')}' } }
${more}`;

function env({ dir }) {
  save(join(dir, 'plugin.mjs'), fixture('plugin.mjs'));
  save(join(dir, 'module.mjs'), fixture('module.mjs'));
  save(join(dir, 'impatient.mjs'), 'export const call = () => new Promise(() => {});');
  return {
    POLICY_FILE: save(join(dir, 'policy.yaml'), policyFor(dir)),
    ADMIN_PUBKEYS: admin.pubkey,
    TRUSTED_PROXIES: '127.0.0.1',
  };
}

describeRelay('policies', { env }, (relay, target) => {
  const edit = (more) => save(relay().env.POLICY_FILE, policyFor(relay().dir, more));
  const logged = (text) => relay().logs.split(text).length - 1;
  /** Sends one at a time, often enough to meet every validator. */
  async function always(client, fields, expected) {
    for (let round = 0; round < 8; round++) expect(await client.publish(author().sign(fields))).toEqual(expected);
  }

  test('rejects, shadows and logs, and every worker lists it', async () => {
    const { writer, reader } = await relay().pair();
    const user = author();
    await reader.subscribe('live', { authors: [user.pubkey] });
    const [casino, whisper, dubious] = ['casino', 'whisper', 'dubious'].map((content) => user.sign({ content }));
    const forged = { ...user.sign(), sig: randomHex(64) };
    expect(await writer.publish(casino)).toEqual(refused(/^blocked: /));
    expect(await writer.publish(whisper)).toEqual(TAKEN);
    expect(await writer.publish(forged)).toEqual(refused(/^invalid: /));
    expect(await writer.publish(dubious)).toEqual(TAKEN);
    expect((await reader.next('EVENT', 'live'))[2].id).toBe(dubious.id);
    expect(idsOf(await reader.query({ authors: [user.pubkey] }))).toEqual([dubious.id]);
    await eventually(async () => {
      for (let round = 0; round < 4; round++) {
        const listed = (await manage(relay(), 'listrejections')).map(({ event, action, rule }) => [
          event.id,
          action,
          rule,
        ]);
        const expected = [
          [dubious.id, 'log', 'trial'],
          [forged.id, 'reject', undefined],
          [whisper.id, 'shadow', 'quiet'],
          [casino.id, 'reject', 'casinos'],
        ];
        expect(listed.sort()).toEqual(expected.sort());
      }
    });
    expect(relay().logs).toContain('"rule":"trial"');
  });

  test.runIf(target === 'embedded')('counts decisions by rule', async () => {
    const count = async () => {
      const lines = (await (await fetch(`${relay().httpUrl}/metrics`)).text()).split('\n');
      const wanted = lines.filter(
        (line) =>
          /^nostr_policy_decisions_total/.test(line) &&
          line.includes('rule="casinos"') &&
          line.includes('decision="reject"'),
      );
      return wanted.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
    };
    const before = await count();
    await always(await relay().connect(), { content: 'casino' }, refused(/^blocked/));
    await eventually(async () => expect(await count()).toBe(before + 8));
  });

  test('duplicates and rates are counted across workers', async () => {
    const { writer, reader } = await relay().pair();
    const content = randomHex(40);
    await writer.store(author().sign({ content }));
    await always(reader, { content }, refused(/same text/));
    const user = author();
    await writer.store(user.sign({ kind: LIMITED }), user.sign({ kind: LIMITED }));
    // Workers tell each other within 50 ms. The shared list of rejections travels the same way, and more slowly.
    const marker = author().sign({ content: 'casino' });
    await writer.publish(marker);
    await eventually(async () => expect(JSON.stringify(await manage(relay(), 'listrejections'))).toContain(marker.id));
    for (let round = 0; round < 8; round++)
      expect(await reader.publish(user.sign({ kind: LIMITED }))).toEqual(refused(/^rate-limited/));
  });

  test('the web of trust grows with a stored follow list', async () => {
    const [client, friend] = [await relay().connect(), author()];
    expect(await client.publish(friend.sign({ kind: 1005 }))).toEqual(refused(/^restricted/));
    await client.store(root.sign({ kind: 3, tags: [['p', friend.pubkey]] }));
    await eventually(() => client.store(friend.sign({ kind: 1005 })));
  });

  test('a request to vanish from this relay passes every rule', async () => {
    const client = await relay().connect();
    const vanish = (url) => client.publish(author().sign({ kind: 62, tags: [['relay', url]] }));
    expect(await vanish('ALL_RELAYS')).toEqual(TAKEN);
    expect(await vanish('wss://elsewhere.test')).toEqual(refused(/read-only/));
  });

  test('strikes become a temporary and then a permanent ban, but replays do not', async () => {
    const [client, user, victim] = [await relay().connect(), author(), author()];
    const scam = (signer, fields) => signer.sign({ content: `scam ${randomHex(4)}`, ...fields });
    const banOf = async ({ pubkey }) =>
      (await manage(relay(), 'listbannedpubkeys')).find((entry) => entry.pubkey === pubkey);
    const replayed = scam(victim);
    for (let round = 0; round < 4; round++) {
      await client.publish(replayed);
      await client.publish(scam(victim, { created_at: now() - 3600 }));
    }
    const bans = async () =>
      (await manage(relay(), 'listauditlog')).filter((entry) => JSON.stringify(entry).includes(user.pubkey));
    for (let round = 0; round < 3; round++) await client.publish(scam(user));
    // The ban itself may have run out before a slow machine looks.
    await eventually(async () =>
      expect(await bans()).toMatchObject([
        { method: 'banpubkey', params: [user.pubkey, expect.stringContaining('scams'), 2] },
      ]),
    );
    await eventually(async () => {
      for (let round = 0; round < 8; round++) await client.store(user.sign());
    });
    // The first three showed the count. Strikes that come before the last ban's record is written do not count.
    await eventually(async () => {
      await client.publish(scam(user));
      expect(await banOf(user)).toMatchObject({ reason: 'broke the rule "scams" 3 times' });
      expect((await banOf(user)).until).toBeUndefined();
    });
    await eventually(async () => expect(await bans()).toHaveLength(2));
    await eventually(async () => expect(await client.publish(user.sign())).toEqual(refused(/^blocked/)));
    expect(await banOf(victim)).toBeUndefined();
  });

  const bansOf = async ({ pubkey }) =>
    (await manage(relay(), 'listbannedpubkeys')).filter((ban) => ban.pubkey === pubkey);
  /** Strikes are counted in the background. Once a later offender is banned, the earlier ones would be. */
  async function letStrikesSettle() {
    const [offender, client] = [author(), await connectFrom(relay(), someAddress())];
    for (let round = 0; round < 3; round++) await client.publish(offender.sign({ content: `fraud ${round}` }));
    await eventually(async () => expect(await bansOf(offender)).toHaveLength(1));
  }

  test.each([1020, 20020])('resent events of kind %i use up no allowance and earn no strike', async (kind) => {
    const [user, { writer, reader: stranger }] = [author(), await relay().pair()];
    const events = Array.from({ length: 3 }, () => user.sign({ kind }));
    await writer.store(...events);
    for (let round = 0; round < 6; round++) await Promise.all(events.map((event) => stranger.publish(event)));
    await letStrikesSettle();
    expect(await bansOf(user)).toEqual([]);
    await writer.store(user.sign({ kind }));

    // The author's own flood does count.
    await eventually(async () => {
      await writer.publish(user.sign({ kind }));
      expect(await bansOf(user)).toHaveLength(1);
    });
  });

  test('resent events earn no strike from a rule about who sends them, or about who came first', async () => {
    const [user, stranger] = [author(), await relay().connect()];
    const client = await connectAs(relay(), user);
    const events = [1021, 20021, 1022, 20022].flatMap((kind) => [1, 2, 3].map(() => user.sign({ kind })));
    await client.store(...events);
    for (const event of events) expect((await stranger.publish(event))[0]).toBe(false);
    for (const content of [randomHex(), randomHex(), randomHex()]) {
      await stranger.store(author().sign({ kind: 1023, content }));
      expect(await client.publish(user.sign({ kind: 1023, content }))).toEqual(refused(/same text/));
    }
    await letStrikesSettle();
    expect(await bansOf(user)).toEqual([]);
  });

  test("a stranger who brings an author's events from elsewhere is the only one to suffer", async () => {
    const [user, address] = [author(), someAddress()];
    const [stranger, own] = [await connectFrom(relay(), address), await connectFrom(relay(), someAddress())];
    await stranger.store(...[1, 2, 3, 4].map(() => user.sign({ kind: 1020 })));
    for (let round = 0; round < 3; round++) await stranger.publish(user.sign({ content: `fraud ${round}` }));
    await eventually(async () => expect(await bansOf(user)).toMatchObject([{ from: address }]));
    await eventually(async () => expect(await stranger.publish(user.sign())).toEqual(refused(/from your address/)));

    await own.store(user.sign());
    for (let round = 0; round < 4; round++) {
      expect(await own.publish(user.sign({ kind: 1020 }))).toEqual(refused(/^rate-limited: .* authenticate/));
    }
    own.isChallengedOnConnect = true;
    await (await signIn(own, user)).store(user.sign({ kind: 1020 }));
    await (await signIn(await connectFrom(relay(), address), user)).store(user.sign());
    await letStrikesSettle();
    expect(await bansOf(user)).toHaveLength(1);
    await manage(relay(), 'unbanpubkey', user.pubkey);
    await stranger.store(user.sign());
  });

  test('strikes ban an authenticated key everywhere', async () => {
    const user = author();
    const client = await connectAs(relay(), user);
    for (let round = 0; round < 3; round++) await client.publish(user.sign({ kind: 20020 }));
    await eventually(async () => {
      await client.publish(user.sign({ kind: 20020 }));
      expect(await bansOf(user)).toEqual([
        { pubkey: user.pubkey, reason: expect.any(String), until: expect.any(Number) },
      ]);
    });
    const elsewhere = await connectFrom(relay(), someAddress());
    await eventually(async () =>
      expect(await elsewhere.publish(user.sign())).toEqual(refused(/pubkey is banned until/)),
    );
  });

  test('a rule holds however the JSON in a profile or a repost is escaped', async () => {
    const client = await relay().connect();
    const profile = author().sign({ kind: 0, content: String.raw`{"name":"c\u0061sino"}` });
    expect(await client.publish(profile)).toEqual(refused(/banned word/));
    expect(await client.publish(author().sign({ kind: 16, content: JSON.stringify(profile) }))).toEqual(
      refused(/banned word/),
    );
    expect(await client.publish(author().sign({ kind: 0, content: String.raw`{"about":"\u0062etting"}` }))).toEqual(
      refused(/pattern/),
    );
    await client.store(author().sign({ kind: 0, content: String.raw`{"name":"c\u0061t"}` }));
  });

  test("one address's flood of refusals leaves the others in the list", async () => {
    const [bystander, flooder] = [await connectFrom(relay(), someAddress()), await connectFrom(relay(), someAddress())];
    const earlier = author().sign({ content: 'casino' });
    const listed = async (limit) => (await manage(relay(), 'listrejections', limit)).map(({ event }) => event?.id);
    await bystander.publish(earlier);
    const flood = () => flooder.publish({ ...earlier, id: randomHex(), pubkey: randomHex() });
    for (let round = 0; round < 6; round++) {
      await Promise.all(Array.from({ length: 100 }, flood));
      const marker = author().sign({ content: 'casino' });
      await bystander.publish(marker);
      await eventually(async () => expect(await listed(500)).toContain(marker.id));
    }
    await eventually(async () => expect(await listed(500)).toHaveLength(500));
    for (const limit of [100, 500]) expect(await listed(limit)).toContain(earlier.id);
  });

  test('strikes by IP block the address for a time, whichever keys it used', async () => {
    const client = await connectFrom(relay(), '198.51.100.7');
    for (const _ of [1, 2]) client.send('EVENT', author().sign({ content: 'flood' }));
    await client.closed;
    await eventually(async () =>
      expect(await manage(relay(), 'listblockedips')).toMatchObject([
        { ip: '198.51.100.7', until: expect.closeTo(now() + 3600, -2.5) },
      ]),
    );
  });

  test('a strfry plugin and a module judge events', async () => {
    const client = await relay().connect();
    const send = (kind, content) => client.publish(author().sign({ kind, content }));
    expect(await send(BY_PLUGIN, 'echo')).toEqual(refused(/"sourceType":"IP4","sourceInfo":"127.0.0.1"/));
    expect(await send(BY_MODULE, 'refuse')).toEqual([false, 'blocked: first version, 2, client']);
    expect(await send(BY_MODULE, 'throw')).toEqual([false, 'error: the relay could not check this event, try again']);
    expect(await send(BY_MODULE, 'crash')).toEqual(refused(/^error/));
    for (const [kind, content] of [
      [BY_PLUGIN, 'shadowReject'],
      [BY_PLUGIN, 'fine'],
      [BY_MODULE, 'shadow'],
      [BY_MODULE, 'fine'],
    ]) {
      expect(await send(kind, content)).toEqual(TAKEN);
    }
    expect((await client.query({ kinds: [BY_PLUGIN, BY_MODULE] })).map(({ content }) => content)).toEqual([
      'fine',
      'fine',
    ]);
  });

  test('a slow policy times out, and stalls no other event', async () => {
    const client = await relay().connect();
    const slow = Promise.all(Array.from({ length: 20 }, () => client.publish(author().sign({ kind: UNHURRIED }))));
    expect(await Promise.race([slow, client.publish(author().sign())])).toEqual(TAKEN);
    expect(await slow).toEqual(Array(20).fill(refused(/^error: /)));
  });

  test('what a module withheld is offered again after AUTH, once, unless it has been deleted', async () => {
    const [writer, reader, user] = [await relay().connect(), await connectAs(relay()), author()];
    const [stored, live, deleted] = [1, 2, 3].map((age) => user.sign({ content: 'secret', created_at: now() - age }));
    const [marker, last] = [user.sign(), user.sign()];
    await writer.store(stored, deleted);
    expect(await reader.subscribe('notes', { authors: [user.pubkey], kinds: [1] })).toEqual({ events: [] });
    await reader.subscribe('fleeting', { authors: [user.pubkey], kinds: [20001] });
    await writer.store(live, user.sign({ kind: 20001, content: 'secret' }));
    await writer.store(user.sign({ kind: 5, tags: [['e', deleted.id]] }), marker);
    expect((await reader.next('EVENT', 'notes'))[2]).toEqual(marker);

    await signIn(reader, user);
    expect((await reader.next('CLOSED', 'fleeting'))[2]).toMatch(/subscribe again/);
    for (const event of [stored, live]) expect((await reader.next('EVENT', 'notes'))[2]).toEqual(event);
    await signIn(reader, author());
    await writer.store(last);
    expect((await reader.next('EVENT', 'notes'))[2]).toEqual(last);
  });

  test('a module checks and rewrites queries, withholds events and hears of connections', async () => {
    const [writer, user] = [await relay().connect(), author()];
    const [stranger, owner] = [await connectAs(relay()), await connectAs(relay(), user)];
    const filter = { authors: [user.pubkey] };
    for (const client of [stranger, owner]) await client.subscribe('live', filter);
    const [secret, reaction] = [user.sign({ content: 'secret' }), user.sign({ kind: 7 })];
    await writer.store(secret);
    await writer.store(reaction);
    expect((await owner.next('EVENT', 'live'))[2].id).toBe(secret.id);
    expect((await stranger.next('EVENT', 'live'))[2].id).toBe(reaction.id);
    expect(idsOf(await stranger.query(filter))).toEqual([reaction.id]);
    expect(await owner.query(filter)).toHaveLength(2);
    expect(idsOf((await owner.subscribe('narrow', filter)).events)).toEqual([reaction.id]);
    expect(await owner.subscribe('nothing', filter)).toMatchObject({ events: [] });
    expect((await owner.subscribe('refuse', filter)).closed).toBe('restricted: not that');
    expect((await owner.subscribe('throw', filter)).closed).toBe(
      'error: the relay could not check this query, try again',
    );
    owner.close();
    await eventually(() => {
      const lines = readFileSync(join(relay().dir, 'journal'), 'utf8').split('\n');
      const [id] = lines.find((line) => line.endsWith(user.pubkey)).split(' ');
      const own = lines.filter((line) => line.startsWith(id)).map((line) => line.slice(id.length + 1));
      expect(own).toEqual(['connect', `auth ${user.pubkey}`, 'disconnect'].map((what) => `127.0.0.1 ${what}`));
    });
  });

  test('a module keeps up with a commit that makes very many deliveries', async () => {
    const { writer, reader } = await relay().pair();
    const user = author();
    await Promise.all(
      Array.from({ length: 250 }, (_, index) => reader.subscribe(`${index}`, { authors: [user.pubkey] })),
    );
    const events = Array.from({ length: 100 }, (_, index) =>
      user.sign({ kind: 20001, content: index % 2 ? 'secret' : '', tags: [['n', `${index}`]] }),
    );
    await writer.store(...events);
    await eventually(() => expect(reader.inbox).toHaveLength(250 * 50), 30_000);
    expect(reader.inbox.every(([verb, , event]) => verb === 'EVENT' && event.content === '')).toBe(true);
  });

  test('a banned key vouches for nobody', async () => {
    const [client, friend, follower] = [await relay().connect(), author(), author()];
    const follows = (key, other) => key.sign({ kind: 3, created_at: now() + 60, tags: [['p', other.pubkey]] });
    await client.store(follows(root, friend), follows(friend, follower));
    await eventually(() => client.store(follower.sign({ kind: 1005 })));
    await manage(relay(), 'banpubkey', friend.pubkey);
    await eventually(async () => expect((await client.publish(follower.sign({ kind: 1005 })))[0]).toBe(false));
  });

  test('edits apply to open sockets, and a bad file or module leaves the last good one', async () => {
    const client = await relay().connect();
    const workers = target === 'cluster' ? 6 : 4;
    const reloads = () => ['the policy file', 'a policy module'].map((what) => logged(`reloaded ${what}`));
    const [files, modules] = reloads();
    edit('  - { keyword: novel }\n  - { pow: 3, action: log }\n  - { age: 10y }');
    save(join(relay().dir, 'module.mjs'), fixture('module.mjs').replace('first', 'second'));
    await eventually(() => always(client, { content: 'novel' }, refused(/^blocked/)));
    await eventually(() => always(client, { kind: BY_MODULE, content: 'refuse' }, refused(/second version/)));
    await eventually(async () =>
      expect((await information(relay())).limitation.created_at_lower_limit).toBe(3650 * 86400),
    );
    expect((await information(relay())).limitation.min_pow_difficulty ?? 0).toBe(0);
    // An idle validator may not have been asked yet. Storage workers run no modules.
    await eventually(() => {
      expect(reloads()[0]).toBeGreaterThanOrEqual(files + workers);
      expect(reloads()[1]).toBeGreaterThanOrEqual(modules + (target === 'cluster' ? 4 : 3));
    });
    edit('  - { keywords: other }');
    save(join(relay().dir, 'module.mjs'), 'export default {');
    const problem = `line ${policyFor('').split('\n').length}, column 7: keywords: unknown key`;
    await eventually(() => expect(logged(problem)).toBeGreaterThanOrEqual(workers));
    await eventually(() => expect(logged('a changed policy module does not load')).toBeGreaterThan(1));
    await always(client, { content: 'novel' }, refused(/^blocked/));
    await always(client, { kind: BY_MODULE, content: 'refuse' }, refused(/second version/));
    edit('');
    await eventually(() => always(client, { content: 'novel' }, TAKEN));
  });

  test('allow_listed passes admins and nobody unlisted', async () => {
    const client = await relay().connect();
    edit('  - { kinds: 1006, allow_listed: true }');
    await eventually(() => always(client, { kind: 1006 }, refused(/^restricted: /)));
    expect(await client.publish(admin.sign({ kind: 1006 }))).toEqual(TAKEN);
    edit('');
  });

  test('retention tries, then removes, and keeps the exempt and the deleted as they were', async () => {
    const [client, user, allowed] = [await relay().connect(), author(), author()];
    const old = (signer, kind, fields) => signer.sign({ kind, created_at: now() - 40 * 86400, ...fields });
    const deleted = old(user, 1);
    const doomed = [
      old(user, 1),
      old(user, 7, { created_at: now() - 2 * 86400 }),
      old(user, 30023),
      ...Array.from({ length: 210 }, () => old(user, 1)),
    ];
    const kept = [
      user.sign({ created_at: now() - 2 * 86400 }),
      old(user, 0),
      old(user, 9735),
      old(keeper, 1),
      old(allowed, 1),
      old(user, 5, { tags: [['e', deleted.id]] }),
    ];
    await client.store(deleted);
    await client.store(...doomed, ...kept);
    // A ban that will end does not cost an exempt author their history.
    await manage(relay(), 'banpubkey', allowed.pubkey, '', 600);
    await manage(relay(), 'allowpubkey', allowed.pubkey);
    const stored = async () => idsOf(await client.query({ ids: idsOf([...doomed, ...kept]) })).sort();
    const rules = [
      { kinds: 9735, max_age: 'forever' },
      { kinds: [7], max_age: '1d' },
      { category: 'regular', max_age: '30d' },
      { category: 'addressable', max_age: '30d' },
    ];
    const retain = (dry_run, more) =>
      edit(`retention: ${JSON.stringify({ dry_run, exempt: keeper.pubkey, rules, ...more })}`);
    retain(true);
    // In the cluster, the worker that holds the lease may have to be waited for.
    await eventually(() => expect(relay().logs).toContain('{"kinds 7":1,"regular":211,"addressable":1}'), 30_000);
    expect((await relay().run(['policy', 'retention'])).stdout).toContain('regular: 211 to remove');
    expect(await stored()).toHaveLength(doomed.length + kept.length);
    retain(false);
    await eventually(() => expect(relay().logs).toContain('retention removed events'), 30_000);
    expect(await stored()).toEqual(idsOf(kept).sort());
    retain(false, { exempt_allowed: false });
    const left = kept.filter(({ pubkey }) => pubkey !== allowed.pubkey);
    await eventually(async () => expect(await stored()).toEqual(idsOf(left).sort()), 30_000);
    await manage(relay(), 'unallowpubkey', allowed.pubkey);
    await client.publish(deleted);
    expect(await client.query({ ids: [deleted.id] })).toEqual([]);
  });

  test('stored rules are checked, previewed, switched and kept, with or without a file', async () => {
    let client = await relay().connect();
    const call = (...args) => manage(relay(), ...args);
    const [expression, lottery] = ['content contains "lottery"', { content: 'a lottery' }];
    const earlier = author().sign(lottery);
    await client.store(earlier, author().sign({ ...lottery, kind: 4 }));
    expect(await call('checkrule', 'kind = 1')).toEqual({ valid: false, error: 'write == to compare', position: 5 });
    expect(await call('checkrule', expression)).toEqual({ valid: true });
    await expect(call('addrule', 'kind = 1')).rejects.toThrow('at character 6');
    expect(await call('previewrule', expression)).toMatchObject({ matched: 1, events: [earlier] });
    const rule = await call('addrule', expression, 'lotteries');
    await expect(call('addrule', 'kind == 9', 'lotteries')).rejects.toThrow('has this name already');
    expect(await call('listrules')).toEqual([
      { ...rule, name: 'lotteries', expression, enabled: true, created_by: admin.pubkey },
    ]);
    await eventually(() => always(client, lottery, refused(/^blocked/)));
    await eventually(async () => expect((await call('listrejections', 1))[0].rule).toBe('stored:lotteries'));
    await call('enablerule', rule.id, false);
    await eventually(() => always(client, lottery, TAKEN));
    await call('enablerule', 'lotteries', true);
    if (target === 'embedded') await relay().crashAndRestart({ POLICY_FILE: '' });
    client = await relay().connect();
    const isInForce = () => always(client, lottery, refused(/^blocked/));
    await (target === 'embedded' ? isInForce() : eventually(isInForce));
    await call('removerule', rule.id);
    await eventually(() => always(client, lottery, TAKEN));
    await expect(call('removerule', rule.id)).rejects.toThrow('no stored rule');
  });
});
