import { afterAll, expect, onTestFinished, test } from 'vitest';
import { monotonicNow } from '../../../lib/clock.ts';
import { ProxyStore } from '../../../lib/store/proxy/index.ts';
import { Upstream } from '../../../lib/store/proxy/upstream.ts';
import { readOptions } from '../../lib/store/support.ts';
import { author, idsOf, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import { admin, connectAs, information, manage } from '../access/support.ts';
import { SimpleRelay } from './simple-relay.ts';
import { notes, sortedIds } from './support.ts';

let upstream = null;

async function env() {
  const limitation = { max_limit: 25, max_message_length: 20_000 };
  upstream = await SimpleRelay.start({ cap: 25, information: { supported_nips: [1, 9, 11, 70, 77], limitation } });
  return { UPSTREAM_RELAY: upstream.url, ADMIN_PUBKEYS: admin.pubkey };
}

describeRelay('proxy mode', { env }, (relay) => {
  afterAll(() => upstream?.stop());

  test('the upstream stores, and subscribers get each event once, wherever it was published', async () => {
    const user = author();
    const { writer, reader } = await relay().pair();
    await reader.subscribe('live', { authors: [user.pubkey] });
    const [through, passing, direct] = [user.sign(), user.sign({ kind: 20001 }), user.sign()];
    await writer.store(through, passing);
    expect([upstream.timesSent(through), upstream.timesSent(passing)]).toEqual([1, 1]);
    upstream.add(direct);
    await reader.take(([, , event]) => event?.id === direct.id);
    expect(sortedIds(reader.received('live'))).toEqual(sortedIds([through, passing]));
    expect(sortedIds(await reader.query({ authors: [user.pubkey] }))).toEqual(sortedIds([through, direct]));
    expect(await writer.publish(through)).toEqual([true, 'duplicate: known']);
  });

  test("the upstream's OK and CLOSED are passed on, but not its demand for AUTH", async () => {
    const client = await relay().connect();
    const answersTo = async (reason) => {
      upstream.refuse = () => reason;
      const ok = await client.publish(author().sign());
      const { closed } = await client.subscribe('q', { kinds: [1] });
      upstream.refuse = () => undefined;
      return [...ok, closed];
    };
    expect(await answersTo('blocked: not today')).toEqual([false, 'blocked: not today', 'blocked: not today']);
    const restricted = expect.stringMatching(/^restricted: .*AUTH/);
    expect(await answersTo('auth-required: who are you')).toEqual([false, restricted, restricted]);
  });

  test('members are not published upstream', async () => {
    await manage(relay(), 'addmember', author().pubkey);
    expect(await (await relay().connect()).query({ kinds: [8000, 13534] })).toEqual([]);
  });

  test('our checks come first', async () => {
    const [user, outcast] = [author(), author()];
    await manage(relay(), 'banpubkey', outcast.pubkey);
    const client = await relay().connect();
    const bad = [outcast.sign(), { ...user.sign(), content: 'changed' }, user.sign({ content: 'x'.repeat(20_000) })];
    for (const event of bad) expect([(await client.publish(event))[0], upstream.timesSent(event)]).toEqual([false, 0]);
  });

  test("hidden events use up no limit, the upstream's cap cuts nothing off, and AUTH ends here", async () => {
    const user = author();
    const [open, secret] = [notes(user, 40), notes(user, 30, { kind: 4, from: now() - 1000 })];
    upstream.add(...open, ...secret);
    const filter = { authors: [user.pubkey] };
    const [stranger, owner] = [await relay().connect(), await connectAs(relay(), user)];
    expect(idsOf(await stranger.query({ ...filter, limit: 35 }))).toEqual(idsOf(open.slice(5).reverse()));
    expect(await stranger.count(filter)).toMatchObject({ count: 40 });
    expect(await owner.query(filter)).toHaveLength(70);
    expect(upstream.heard.filter(([verb]) => verb === 'AUTH')).toEqual([]);
  });

  test("a count that the upstream's cap cuts short is not called exact", async () => {
    const user = author();
    upstream.add(...notes(user, 30, { perSecond: 30 }));
    const client = await relay().connect();
    expect(await client.count({ authors: [user.pubkey], kinds: [1] })).toEqual({ count: 25, approximate: true });
  });

  test('a second that hidden events fill is never passed off as empty or complete', async () => {
    const [user, outcast, tags, second] = [author(), author(), [['t', 'crowded']], now() - 5000];
    await manage(relay(), 'banpubkey', outcast.pubkey);
    const older = user.sign({ tags, created_at: second - 1 });
    upstream.add(...notes(outcast, 30, { tags, from: second, perSecond: 30 }), user.sign({ tags, created_at: second }));
    const [client, filter] = [await relay().connect(), { kinds: [1], '#t': ['crowded'] }];
    const gap = expect.stringContaining(`created_at ${second}`);
    expect(await client.subscribe('empty', filter)).toEqual({ events: [], closed: gap });

    upstream.add(older);
    expect(await client.subscribe('hinted', filter)).toEqual({ events: [older], hints: ['more'] });
    expect(await client.next('NOTICE')).toEqual(['NOTICE', gap]);
    expect(await client.subscribe(crypto.randomUUID(), filter)).toEqual({ events: [older], closed: gap });
    expect(await client.query({ ...filter, authors: [user.pubkey] })).toHaveLength(2);
  });

  test('hidden events do not empty a search', async () => {
    const [user, outcast] = [author(), author()];
    await manage(relay(), 'banpubkey', outcast.pubkey);
    const [found] = notes(user, 1, { kind: 1030, from: 1000 });
    upstream.add(found, ...notes(outcast, 10, { kind: 1030 }));
    const [client, filter] = [await relay().connect(), { kinds: [1030], search: 'anything', limit: 5 }];
    expect(await client.query(filter)).toEqual([found]);
    upstream.add(...notes(outcast, 20, { kind: 1030 }));
    await expect(client.query(filter)).rejects.toThrow('narrow the search');
  });

  test('a request to vanish, which a proxy cannot honour, gets no exemption', async () => {
    const outcast = author();
    await manage(relay(), 'banpubkey', outcast.pubkey);
    const request = outcast.sign({ kind: 62, tags: [['relay', 'ALL_RELAYS']] });
    expect([(await (await relay().connect()).publish(request))[0], upstream.timesSent(request)]).toEqual([false, 0]);
  });

  test('an & list works in front of an upstream that lacks NIP-91', async () => {
    const [user, client] = [author(), await relay().connect()];
    const tagged = (...values) => values.map((value) => ['t', value]);
    const matches = notes(user, 3, { from: 1000, tags: tagged('a', 'b') });
    upstream.add(...matches, ...notes(user, 60, { from: 2000, tags: tagged('a') }));
    const filter = { authors: [user.pubkey], '&t': ['a', 'b'] };
    expect(await client.query({ ...filter, limit: 2 })).toEqual([matches[2], matches[1]]);
    expect(await client.count(filter)).toEqual({ count: 3 });
    expect(JSON.stringify(upstream.heard)).not.toContain('&t');
  });

  test('NIP-11 lists only what works', async () => {
    const { supported_nips, limitation } = await information(relay());
    expect(supported_nips.filter((nip) => nip !== 98)).toEqual([1, 9, 11, 42, 86, 91]);
    expect(limitation.max_message_length).toBe(20_000);
    const client = await relay().connect();
    client.send('NEG-OPEN', 'n', {}, '61');
    expect((await client.next('NEG-ERR', 'n'))[2]).toMatch(/^unsupported:/);
  });

  test('an outage is said as an error, and afterwards subscriptions go on with what they missed', async () => {
    const user = author();
    const [before, during, after] = [user.sign(), user.sign({ created_at: now() - 60 }), user.sign()];
    const client = await relay().connect(relay().otherUrl);
    await client.store(before);
    await client.subscribe('live', { authors: [user.pubkey] });

    const inbox = await connectAs(relay(), user);
    await inbox.subscribe('wraps', { kinds: [1059], '#p': [user.pubkey] });

    await upstream.stop();
    const unreachable = expect.stringMatching(/^error: /);
    expect(await client.publish(user.sign())).toEqual([false, unreachable]);
    expect(await client.subscribe('q', { kinds: [1] })).toMatchObject({ closed: unreachable });
    upstream.add(during);
    await upstream.listen();

    expect((await client.next('EVENT', 'live'))[2]).toEqual(during);
    expect((await inbox.next('CLOSED', 'wraps'))[2]).toMatch(/^error: .*subscribe again/);
    await eventually(() => client.store(after));
    expect((await client.next('EVENT', 'live'))[2]).toEqual(after);
    expect(client.inbox.filter(([, id]) => id === 'live')).toEqual([]);
  });
});

test('an upstream with a small cap that it does not state is read to the end', async () => {
  const [quiet, user] = [await SimpleRelay.start({ cap: 25 }), author()];
  quiet.add(...notes(user, 60));
  const store = new ProxyStore(quiet.url, { PEER_TIMEOUT: 10, QUERY_TIMEOUT: 10, WRITE_TIMEOUT: 10 }, { close() {} });
  onTestFinished(() => Promise.all([store.close(), quiet.stop()]));
  expect((await store.query([{ limit: 100 }], readOptions())).events).toHaveLength(60);
});

test("a query that needs many requests upstream does not keep another's waiting for them all", async () => {
  const peer = await SimpleRelay.start();
  const [connection, asked] = [new Upstream(peer.url, 30_000), []];
  onTestFinished(() => Promise.all([connection.close(), peer.stop()]));
  const [long, short] = ['long', 'short'].map((name) => ({ name, deadline: monotonicNow() + 30_000 }));
  const ask = (reading) => connection.request(reading, (link) => asked.push(reading) && link.peer.query({ limit: 1 }));
  await Promise.all([...Array(100).fill(long), short].map(ask));
  // Sixteen places, and one more turn of the long query.
  expect(asked.indexOf(short)).toBe(17);
});
