import { verifyEvent } from 'nostr-tools/pure';
import { expect, it } from 'vitest';
import { newestFirst } from '../../../lib/nostr/event.ts';
import { author, now, randomHex } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import {
  admin,
  authEvent,
  authorization,
  challengeOf,
  connectAs,
  connectFrom,
  information,
  joinRequest,
  manage,
  post,
  refused,
  sendAuth,
  signIn,
} from './support.ts';

const RELAY_URL = 'wss://relay.example/nostr/';
const env = {
  RELAY_URL,
  RELAY_ALIASES: 'ws://rookery.onion, wss://old.example/relay',
  ADMIN_PUBKEYS: admin.pubkey,
  MEMBERS_ONLY: 'both',
  INVITERS: 'members',
  AUTH_REQUIRED: 'both',
  AUTH_ON_CONNECT: 'true',
  AUTH_HOLD_SECONDS: '60',
  AUTH_MAX_AGE: '100',
  TRUSTED_PROXIES: '127.0.0.1',
};

describeRelay('a members-only relay behind a proxy', { env }, (relay) => {
  const call = (method, ...params) => manage(relay(), method, ...params);
  const as = (...users) => connectAs(relay(), ...users);
  const join = async (user, code, fields) => (await as(user)).publish(joinRequest(user, code, fields));
  const published = async (filter) =>
    (await as(admin)).query({ authors: [(await information(relay())).self], ...filter });
  const listed = async () => (await published({ kinds: [13534] }))[0].tags;
  const newMember = async (...params) => {
    const user = author();
    await call('addmember', user.pubkey, ...params);
    return user;
  };

  it('says what it is in NIP-11, and starts with no events of its own', async () => {
    const { self, limitation } = await information(relay());
    expect(self).toMatch(/^[0-9a-f]{64}$/);
    expect(limitation).toMatchObject({ auth_required: true, restricted_writes: true });
    expect(await (await as(admin)).query({})).toEqual([]);
  });

  it('checks AUTH and NIP-98 against RELAY_URL, not against the address dialled', async () => {
    const [user, client] = [author(), await as()];
    const attempt = async (url, fields) =>
      (await sendAuth(client, authEvent(user, await challengeOf(client), url, fields)))[0];
    for (const url of [relay().otherUrl, 'wss://relay.example', 'wss://relay.example/nostr2'])
      expect(await attempt(url)).toBe(false);
    expect(await attempt(RELAY_URL, { created_at: now() - 200 })).toBe(false);
    for (const url of [RELAY_URL, 'wss://RELAY.example:443/nostr']) expect(await attempt(url)).toBe(true);

    const body = '{"method":"listroles"}';
    const status = async (path, u) => (await post(relay().httpUrl + path, body, authorization(u, body))).status;
    expect(await status('/', relay().httpUrl)).toBe(401);
    expect(await status('/', 'https://relay.example/nostr')).toBe(200);
    expect(await status('/nostr', RELAY_URL)).toBe(200);
  });

  it('takes each of RELAY_ALIASES for its own address, in AUTH, NIP-98 and a request to vanish', async () => {
    const body = '{"method":"listroles"}';
    for (const [alias, path] of [
      ['ws://rookery.onion/', '/'],
      ['wss://old.example/relay', '/relay'],
    ]) {
      const user = await newMember();
      const client = Object.assign(await relay().connect(relay().otherUrl + path), { isChallengedOnConnect: true });
      await signIn(client, user, alias);
      const header = authorization(alias.replace('ws', 'http'), body);
      expect((await post(relay().httpUrl + path, body, header)).status).toBe(200);

      const note = user.sign({ created_at: now() - 20 });
      await client.store(note, user.sign({ kind: 62, created_at: now() - 10, tags: [['relay', 'wss://old.example']] }));
      expect(await client.query({ ids: [note.id] })).toEqual([note]);
      // Neither AUTH nor membership is asked of such a request.
      await call('removemember', user.pubkey);
      await (await as()).store(user.sign({ kind: 62, tags: [['relay', alias]] }));
      expect(await (await as(admin)).query({ ids: [note.id] })).toEqual([]);
    }
  });

  it('refuses a replayed header on the other gateway', async () => {
    const { pubkey } = author();
    const body = JSON.stringify({ method: 'addmember', params: [pubkey] });
    const captured = authorization(RELAY_URL, body);
    expect((await post(relay().httpUrl, body, captured)).result).toBe(true);
    await call('removemember', pubkey);
    expect((await post(relay().otherHttpUrl, body, captured)).status).toBe(401);
    expect(await call('listmembers')).not.toContainEqual(expect.objectContaining({ pubkey }));
  });

  it('needs AUTH and membership to write and to read', async () => {
    const [member, stranger] = [await newMember(), author()];
    expect(await (await as()).publish(member.sign())).toEqual(refused(/^auth-required:/));
    const outside = await as(stranger);
    expect(await outside.publish(stranger.sign())).toEqual(refused(/^restricted:/));
    await expect(outside.query({})).rejects.toThrow(/^restricted:/);
    await expect(outside.count({})).rejects.toThrow(/^restricted:/);
    await outside.store(author().sign({ kind: 1059, tags: [['p', member.pubkey]] }));
    await (await as(member)).store(member.sign());
    const here = ['relay', RELAY_URL];
    for (const smuggled of [{ tags: [here, ['t', 'advert']] }, { tags: [here], content: 'x'.repeat(5000) }]) {
      expect((await (await as()).publish(stranger.sign({ kind: 62, ...smuggled })))[0]).toBe(false);
    }
    await (await as()).store(stranger.sign({ kind: 62, tags: [here] }));
  });

  it("honours a stranger's requests to vanish, keeps one, and does not index it", async () => {
    const [member, leaver] = [await newMember(), await newMember()];
    const [reader, outside] = [await as(member), await as()];
    const wordy = member.sign({ content: 'cheap watches' });
    await (await as(leaver)).store(leaver.sign({ created_at: now() - 50 }));
    await call('removemember', leaver.pubkey);
    const tags = [['relay', 'ALL_RELAYS']];
    const requests = Array.from({ length: 40 }, (_, index) =>
      leaver.sign({
        kind: 62,
        tags,
        created_at: now() - (index % 3),
        content: `${index} ${'cheap watches '.repeat(280)}`,
      }),
    );
    await Promise.all(requests.map((request) => outside.publish(request)));
    await reader.store(wordy);
    expect(await reader.query({ authors: [leaver.pubkey] })).toEqual(requests.sort(newestFirst).slice(0, 1));
    await eventually(async () => expect(await reader.query({ search: 'watches' })).toEqual([wordy]));
    expect((await outside.publish(author().sign({ kind: 62, tags, content: '語'.repeat(4000) })))[0]).toBe(false);
  });

  it('takes a gift wrap from a stranger only as mail for members', async () => {
    const [member, outside] = [await newMember(), await as(author())];
    const wrap = (...more) => author().sign({ kind: 1059, tags: [['p', member.pubkey], ...more] });
    for (const tag of [
      ['p', randomHex()],
      ['t', 'advert'],
    ]) {
      expect(await outside.publish(wrap(tag))).toEqual(refused(/^restricted:/));
    }
    await outside.store(wrap(['expiration', String(now() + 600)]));
  });

  it('ends the reconciliations and counts of a key that loses its access', async () => {
    const member = await newMember();
    // From an address with no debt, which would send the COUNT ahead in the heavy queue.
    const client = await connectFrom(relay(), '198.51.100.9');
    client.isChallengedOnConnect = true;
    await signIn(client, member, RELAY_URL);
    client.send('NEG-OPEN', 'n', { kinds: [1] }, '61');
    await client.next('NEG-MSG', 'n');
    // A connection's queries wait while it leaves a result unread.
    const bulky = member.sign({ kind: 1111, content: 'x'.repeat(400_000) });
    await client.store(bulky);
    client.socket.pause();
    for (let count = 0; count < 100; count++) client.send('REQ', `r${count}`, { ids: [bulky.id] });
    client.send('COUNT', 'c', { ids: [bulky.id] });
    await call('removemember', member.pubkey);
    client.socket.resume();
    for (const [verb, id] of [
      ['NEG-ERR', 'n'],
      ['CLOSED', 'r0'],
      ['CLOSED', 'c'],
    ]) {
      expect((await client.next(verb, id))[2]).toMatch(/^restricted:/);
    }
    client.send('NEG-MSG', 'n', '61');
    expect((await client.next('NEG-ERR', 'n'))[2]).toMatch(/^closed:/);
  });

  it('answers the join of one address while another floods', async () => {
    const { code } = await call('createinvite');
    const [user, flooder, client] = [
      author(),
      await connectFrom(relay(), '198.51.100.1'),
      await connectFrom(relay(), '198.51.100.2'),
    ];
    const hopeless = Array.from({ length: 300 }, () =>
      author().sign({ kind: 28934, tags: [['claim', randomHex(16)]] }),
    );
    const flood = Promise.all(hopeless.map((event) => flooder.publish(event)));
    expect((await client.publish(user.sign({ kind: 28934, tags: [['claim', code]] })))[0]).toBe(true);
    expect((await flood).some(([accepted]) => accepted)).toBe(false);
  });

  it('holds a REQ until AUTH, unless it is closed first', async () => {
    const [member, client] = [await newMember(), await as()];
    const note = member.sign();
    await (await as(member)).store(note);
    client.send('REQ', 'dropped', { ids: [note.id] });
    client.send('CLOSE', 'dropped');
    const held = client.subscribe('held', { ids: [note.id] });
    await newMember();
    await signIn(client, member, RELAY_URL);
    expect(await held).toMatchObject({ events: [note] });
    await client.query({ ids: [note.id] });
    expect(client.inbox).toEqual([]);

    const outside = await as();
    const hopeless = outside.subscribe('held', {});
    await signIn(outside, author(), RELAY_URL);
    expect((await hopeless).closed).toMatch(/^restricted:/);
  });

  it('lets a key join by invite and leave, and publishes both', async () => {
    const [user, watcher] = [author(), await as(admin)];
    await watcher.subscribe('requests', { kinds: [28934, 28936] });
    const { code } = await call('createinvite');
    expect(await call('listinvites')).toContainEqual(expect.objectContaining({ code, uses: 1, used: 0 }));
    expect(await join(user, code)).toEqual([true, expect.stringMatching(/^info: welcome/)]);
    expect(await join(user, code)).toEqual([true, expect.stringMatching(/^duplicate:/)]);
    expect(await call('listinvites')).not.toContainEqual(expect.objectContaining({ code }));
    const client = await as(user);
    await client.store(user.sign());
    await client.subscribe('feed', { kinds: [9] });
    const [list] = await published({ kinds: [13534] });
    expect(verifyEvent(list)).toBe(true);
    expect(list.tags).toEqual(expect.arrayContaining([['-'], ['member', user.pubkey]]));

    expect(await client.publish(user.sign({ kind: 28936 }))).toEqual(refused(/^invalid:/));
    await client.store(user.sign({ kind: 28936, tags: [['-']] }));
    expect((await client.next('CLOSED', 'feed'))[2]).toMatch(/^restricted:/);
    expect(await client.publish(user.sign())).toEqual(refused(/^restricted:/));
    expect(await listed()).not.toContainEqual(['member', user.pubkey]);
    expect((await published({ '#p': [user.pubkey] })).map(({ kind }) => kind)).toEqual([8001, 8000]);
    expect(await join(user, code)).toEqual(refused(/^restricted: .* used/));
    expect(watcher.received('requests')).toEqual([]);
  });

  it('refuses a join with a wrong, revoked or expired invite, an old request, or a banned key', async () => {
    const [user, banned] = [author(), author()];
    const [brief, revoked, good] = [
      await call('createinvite', 1),
      await call('createinvite'),
      await call('createinvite'),
    ];
    await call('revokeinvite', revoked.code);
    await call('banpubkey', banned.pubkey);
    for (const code of ['', randomHex(16), revoked.code])
      expect(await join(user, code)).toEqual(refused(/^restricted: .* invalid/));
    expect(await join(user, good.code, { created_at: now() + 400 })).toEqual(refused(/^invalid:/));
    expect(await join(banned, good.code)).toEqual(refused(/^blocked:/));
    expect(await (await as()).publish(joinRequest(user, good.code))).toEqual(refused(/^auth-required:/));
    await eventually(() => expect(now()).toBeGreaterThanOrEqual(brief.expires_at));
    expect(await join(user, brief.code)).toEqual(refused(/^restricted: .* expired/));
    expect((await join(user, good.code))[0]).toBe(true);
  });

  it('admits no more than an invite allows, however many race for it', async () => {
    const { code } = await call('createinvite', 600, 2, 5000);
    const users = Array.from({ length: 6 }, () => author());
    const answers = await Promise.all(users.map((user) => join(user, code)));
    const winners = users.filter((_, index) => answers[index][0]);
    expect(winners).toHaveLength(2);
    const member = (await call('listmembers')).find(({ pubkey }) => pubkey === winners[0].pubkey);
    expect(member).toMatchObject({ active: true, invited_by: admin.pubkey });
    expect(member.until - member.since).toBeCloseTo(5000, -1);
  });

  it('gives members invites on request, which last as long as their membership', async () => {
    const member = await newMember();
    const client = await as(member);
    const [[first], [second]] = [await client.query({ kinds: [28935] }), await client.query({ kinds: [28935] })];
    expect([first.pubkey, verifyEvent(first)]).toEqual([(await information(relay())).self, true]);
    const codeOf = (event) => event.tags.find(([name]) => name === 'claim')[1];
    expect((await join(author(), codeOf(first)))[0]).toBe(true);
    await call('removemember', member.pubkey);
    expect(await join(author(), codeOf(second))).toEqual(refused(/^restricted:/));
  });

  it('lets a member who is banned for a while go on reading and getting messages', async () => {
    const member = await newMember();
    const client = await as(member);
    await client.subscribe('inbox', { kinds: [1059] });
    await call('banpubkey', member.pubkey, 'cool off', 3600);
    expect(await client.publish(member.sign())).toEqual(refused(/^blocked: .*until/));
    const wrap = author().sign({ kind: 1059, tags: [['p', member.pubkey]] });
    await (await as(author())).store(wrap);
    expect((await client.next('EVENT', 'inbox'))[2]).toEqual(wrap);
  });

  it('ends a membership on its date, and renews it', async () => {
    const member = await newMember(now() + 600);
    const client = await as(member);
    await client.subscribe('feed', { kinds: [9] });
    await call('addmember', member.pubkey, now() + 1);
    await client.next('CLOSED', 'feed');
    expect(await client.publish(member.sign())).toEqual(refused(/^restricted:/));
    await eventually(async () => expect(await listed()).not.toContainEqual(['member', member.pubkey]));
    const start = now();
    const renewals = await Promise.all([1, 2, 3].map(() => call('extendmember', member.pubkey, 1000)));
    expect(Math.max(...renewals.map(({ until }) => until))).toBeGreaterThanOrEqual(start + 3000);
    await client.store(member.sign());
    expect(await call('extendmember', (await newMember()).pubkey, 1000)).toEqual({ until: null });
  });

  it('publishes roles and who has them', async () => {
    const { pubkey } = author();
    const roles = async () => (await published({ kinds: [33534] })).map(({ tags }) => tags);
    await expect(call('assignrole', pubkey, 'king')).rejects.toThrow('no role');
    await expect(call('editrole', 'king', 'King')).rejects.toThrow('no role');
    await call('createrole', 'king', 'King', 'rules', 37, 1);
    await expect(call('createrole', 'king', 'Other')).rejects.toThrow('exists');
    await call('editrole', 'king', 'Queen', '', '0', 2);
    expect(await roles()).toEqual([[['-'], ['d', 'king'], ['label', 'Queen'], ['color', '0'], ['order', '2']]]);
    expect(await call('listroles')).toEqual([{ id: 'king', label: 'Queen', color: 0, order: 2 }]);
    await call('assignrole', pubkey, 'king');
    expect(await listed()).toContainEqual(['member', pubkey, 'king']);
    await call('unassignrole', pubkey, 'king');
    expect(await listed()).toContainEqual(['member', pubkey]);
    await call('assignrole', pubkey, 'king');
    await call('deleterole', 'king');
    expect(await roles()).toEqual([]);
    await call('createrole', 'king');
    expect(await roles()).toEqual([[['-'], ['d', 'king']]]);
    expect(await listed()).toContainEqual(['member', pubkey]);
  });

  it('keeps everything through a crash and a Redis wipe', async () => {
    const [member, banned] = [await newMember(), await newMember()];
    const body = JSON.stringify({ method: 'unbanpubkey', params: [banned.pubkey] });
    const captured = authorization(RELAY_URL, body, { created_at: now() + 55 });
    await post(relay().httpUrl, body, captured);
    await call('banpubkey', banned.pubkey);
    await call('blockip', '192.0.2.0/24');
    await call('changerelayname', 'Kept');
    const { code } = await call('createinvite');
    const [{ self }, log] = [await information(relay()), await call('listauditlog')];

    await relay().crashAndRestart({ AUTH_HOLD_SECONDS: '1', INVITERS: 'admins' });
    expect((await post(relay().otherHttpUrl, body, captured)).status).toBe(401);
    expect(await information(relay())).toMatchObject({ self, name: 'Kept' });
    expect(await call('listauditlog')).toEqual(log);
    await expect(connectFrom(relay(), '192.0.2.9')).rejects.toThrow('403');
    const client = await as(member);
    await client.store(member.sign());
    expect(await client.publish(banned.sign())).toEqual(refused(/^blocked:/));
    expect((await join(author(), code))[0]).toBe(true);
    await expect(client.query({ kinds: [28935] })).rejects.toThrow(/^restricted: only admins/);
    expect(await client.query({ kinds: [9, 28935] })).toEqual([]);
    await expect((await as()).query({})).rejects.toThrow(/^auth-required:/);
    expect(relay().logs).not.toContain(code);
  });
});
