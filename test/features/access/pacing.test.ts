// One relay with low rates, which also carries the other settings that need a relay of their own.
import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { author, now, settle } from '../../support/events.ts';
import { describeRelay, eventually, freePort, spawnRookery } from '../../support/relay.ts';
import { rustNostr, testWithRustNostr } from '../../support/rust-nostr.ts';
import { admin, manage, refused, signIn, someAddress } from './support.ts';

const env = {
  ADMIN_PUBKEYS: admin.pubkey,
  RATE_LIMITS: 'on',
  TRUSTED_PROXIES: '127.0.0.1',
  CLIENT_IP_HEADER: 'X-Real-IP',
  RATE_MAX_WAIT: '30',
  RATE_EVENTS_PER_CONNECTION: '200/s:10',
  RATE_EVENTS_PER_IP: '400/s:10',
  RATE_EVENTS_PER_PUBKEY: '40/s:5',
  RATE_EVENTS_PER_KIND: '7=1/20s',
  RATE_QUERIES_PER_CONNECTION: '100/s:5',
  // The third strike is a ban.
  RATE_BAN_AFTER: '2/h',
  NUM_RELAY_WORKERS: '2',
  PING_INTERVAL: '1',
  PRIVATE_KINDS: '4,21059',
  KEEP_EPHEMERAL_KINDS: '24133,21059',
  COMPRESSION: 'off',
  BROADCAST_MAX_AGE: '600',
};

describeRelay('a relay with low rates', { env, targets: ['embedded', 'embedded-ws', 'cluster'] }, (relay, target) => {
  const from = (address = someAddress(), url = relay().url) =>
    relay().connect(url, { headers: { 'X-Real-IP': address } });
  const many = (count, make) => Array.from({ length: count }, make);
  /** A slow machine only adds to this, so the tests bound it from below. */
  const millisecondsOf = async (work) => {
    const start = performance.now();
    await work();
    return performance.now() - start;
  };

  it("slows down a connection, an address, an author's events of every sort and queries, with no strike", async () => {
    const address = someAddress();
    const bursts = [
      [[await from()], many(110, () => author().sign()), 490],
      [await Promise.all(many(10, () => from(address))), many(200, () => author().sign()), 470],
    ];
    for (const fields of [{ kind: 24133 }, { created_at: 1000 }]) {
      const user = author();
      // Each of two validators may hand out turns before it hears of the other's.
      bursts.push([[await from()], many(90, () => user.sign(fields)), 990]);
    }
    const [watcher, asker] = [await from(someAddress(), relay().otherUrl), await from()];
    const sent = bursts.flatMap(([, events]) => events);
    await watcher.subscribe('live', { ids: sent.map(({ id }) => id), kinds: [24133] });
    const storing = bursts.map(async ([clients, events, least]) => {
      const store = () => Promise.all(events.map((event, index) => clients[index % clients.length].store(event)));
      expect(await millisecondsOf(store)).toBeGreaterThan(least);
    });
    const ask = () => Promise.all(many(55, () => asker.query({ ids: [] })));
    const [askedFor] = await Promise.all([millisecondsOf(ask), ...storing]);
    expect(askedFor).toBeGreaterThan(490);

    await settle(asker, watcher);
    expect(watcher.received('live')).toHaveLength(90);
    expect(await watcher.count({ ids: sent.map(({ id }) => id) })).toEqual({ count: sent.length - 90 });
    expect(await manage(relay(), 'listblockedips')).toEqual([]);
    const metrics = await (await fetch(`${relay().httpUrl}/metrics`)).text();
    expect(metrics).toMatch(/^nostr_events_paced_total [1-9]/m);
    expect(metrics).not.toContain('outcome="rate-limited"');
  });

  if (target !== 'embedded-ws') {
    testWithRustNostr("takes the whole of rust-nostr's sync", async () => {
      const user = author();
      const events = many(40, (_, age) => user.sign({ created_at: 5000 - age }));
      const failures = await rustNostr(
        `
        database = await NostrLmdb.open(given['folder'])
        for event in given['events']:
            await database.save_event(event_of(event))
        client = await connect(given['url'], database=database)
        options = SyncOptions().direction(SyncDirection.UP).initial_timeout(PATIENCE)
        output = await client.sync(filter_of({'authors': [given['events'][0]['pubkey']]}), opts=options)
        return [len(output.failed), sum(map(len, output.report.send_failures.values()))]`,
        { url: relay().url, folder: `${relay().dir}/lmdb`, events },
      );
      expect(failures).toEqual([0, 0]);
      expect(await (await from()).query({ authors: [user.pubkey] })).toEqual(events);
    });
  }

  it('stores what waits when its sender leaves', async () => {
    const [client, watcher] = [await from(), await from()];
    const events = many(40, () => author().sign());
    await watcher.subscribe('live', { ids: events.map(({ id }) => id) });
    for (const event of events) client.send('EVENT', event);
    client.socket.close();
    for (const { id } of events) await watcher.take(([, , event]) => event?.id === id);
  });

  it('refuses what still waits when its address is blocked', async () => {
    const [address, user] = [someAddress(), author()];
    const client = await from(address);
    // At the author's rate these take 25 s.
    for (const event of many(1000, () => user.sign())) client.send('EVENT', event);
    await client.take(([verb]) => verb === 'OK');
    await manage(relay(), 'blockip', address);
    await eventually(async () =>
      expect((await manage(relay(), 'listrejections')).map(({ reason }) => reason)).toContain(
        'blocked: your address is blocked',
      ),
    );
  });

  it('takes the address from CLIENT_IP_HEADER alone, and warns of another header', async () => {
    const address = someAddress();
    await manage(relay(), 'blockip', address);
    await expect.poll(() => from(address).then(() => 'open', String), { timeout: 15_000 }).toMatch('403');
    await relay().connect(relay().url, { headers: { 'X-Forwarded-For': address } });
    await expect.poll(() => relay().logs, { timeout: 15_000 }).toMatch(/x-forwarded-for.*set CLIENT_IP_HEADER/);
  });

  it('pings a client that keeps sending, and does not compress with COMPRESSION=off', async () => {
    const client = await relay().connect(relay().url, { perMessageDeflate: true });
    expect(client.socket.extensions).toBe('');
    const chatter = setInterval(() => client.send('CLOSE', 'nothing'), 100);
    await once(client.socket, 'ping').finally(() => clearInterval(chatter));
  });

  it("applies a BROADCAST_MAX_AGE that is set to clients' events", async () => {
    const [writer, reader, key] = [await from(), await from(someAddress(), relay().otherUrl), author()];
    await reader.subscribe('live', { authors: [key.pubkey] });
    const [fresh, old] = [400, 700].map((age) => key.sign({ created_at: now() - age }));
    await writer.store(fresh, old);
    expect(await writer.publish(key.sign({ ...old, kind: 20001 }))).toEqual(refused(/^invalid: .*600 seconds old/));
    await settle(writer, reader);
    expect(reader.received('live')).toEqual([fresh]);
    expect(await reader.query({ authors: [key.pubkey] })).toEqual([fresh, old]);
  });

  it("serves a kept event of a private kind only to its parties, also after AUTH, and a banned key's to nobody", async () => {
    const [writer, reader, user, outcast] = [
      await from(),
      await from(someAddress(), relay().otherUrl),
      author(),
      author(),
    ];
    const tags = [['p', user.pubkey]];
    const wrap = author().sign({ kind: 21059, tags });
    await writer.store(wrap, outcast.sign({ kind: 24133, tags }));
    await manage(relay(), 'banpubkey', outcast.pubkey);
    await settle(writer, reader);
    const filter = { kinds: [24133, 21059], '#p': [user.pubkey] };
    const stranger = await signIn(await from(someAddress(), relay().otherUrl), author());
    await eventually(async () => expect(await stranger.query(filter)).toEqual([]));
    expect(await reader.subscribe('early', filter)).toEqual({ events: [], hints: ['auth'] });
    await signIn(reader, user);
    expect((await reader.next('EVENT', 'early'))[2]).toEqual(wrap);
    expect(await reader.query(filter)).toEqual([wrap]);
    await settle(writer, reader);
    expect(reader.received('early')).toEqual([]);
  });

  it.runIf(target === 'cluster')('gives the kept events to a gateway that starts later', async () => {
    const key = author();
    const events = [1, 2, 3].map((age) =>
      key.sign({ kind: 24133, created_at: now() - 10 * age, content: 'x'.repeat(150_000) }),
    );
    await (await from()).store(...events);
    const port = await freePort();
    const gateway = spawnRookery(['gateway'], { ...relay().env, PORT: String(port) }, relay().dir);
    onTestFinished(() => gateway.kill('SIGKILL'));
    await eventually(() => expect(gateway.output.stdout).toContain('ready'), 45_000);
    const client = await eventually(() => from(someAddress(), `ws://127.0.0.1:${port}`));
    await eventually(async () => expect(await client.query({ kinds: [24133], authors: [key.pubkey] })).toEqual(events));
  });

  it('refuses at once what would wait too long, and answers what waits when it stops', async () => {
    const [client, user] = [await from(), author()];
    for (const event of many(10, () => user.sign({ kind: 7 }))) client.send('EVENT', event);
    const answered = (pattern) => client.take(([verb, , , reason]) => verb === 'OK' && pattern.test(reason));
    await answered(/^$/);
    // Each validator takes one and holds one, at most.
    for (let count = 0; count < 6; count++) await answered(/^rate-limited: .* this kind/);
    const gateway = relay().processes.find(({ role }) => role === 'gateway' || role === 'start');
    gateway.kill('SIGTERM');
    await client.closed;
    expect(client.inbox.filter(([verb]) => verb === 'OK')).toHaveLength(3);
    expect(client.inbox.map(([, , , reason]) => reason)).toContain('error: the relay is shutting down');
  });
});
