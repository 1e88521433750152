import { describe, expect, it } from 'vitest';
import { author, idsOf, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { authEvent, challengeOf, connectAs, refused, sendAuth, signIn } from './support.ts';

export function authSuite(relay) {
  describe('NIP-42', () => {
    it('sends one challenge, when it is first needed', async () => {
      const client = await relay().connect();
      await client.store(author().sign());
      await client.query({ kinds: [1], limit: 1 });
      expect(client.inbox).toEqual([]);
      await expect(client.query({ kinds: [4] })).rejects.toThrow(/^auth-required:/);
      await expect(client.count({ kinds: [4, 1059] })).rejects.toThrow(/^auth-required:/);
      expect(client.inbox).toEqual([['AUTH', expect.stringMatching(/^\w{32}$/)]]);
    });

    it('refuses each kind of bad AUTH with an OK, and stays unauthenticated', async () => {
      const [user, client, other] = [author(), await relay().connect(), await relay().connect()];
      const { url } = relay();
      const challenge = await challengeOf(client);
      const good = authEvent(user, challenge, url);
      const cases = [
        [authEvent(user, await challengeOf(other), url), /challenge/],
        [authEvent(user, challenge, 'wss://elsewhere.example'), /relay tag/],
        [authEvent(user, challenge, url, { kind: 1 }), /kind/],
        [authEvent(user, challenge, url, { created_at: now() - 700 }), /behind/],
        [authEvent(user, challenge, url, { created_at: now() + 700 }), /ahead/],
        [{ ...good, sig: author().signId(good.id) }, /signature/],
        [{ ...good, pubkey: author().pubkey }, /hash/],
        [{ id: good.id }, /pubkey/],
      ];
      for (const [event, cause] of cases) expect(await sendAuth(client, event)).toEqual(refused(cause));
      client.send('AUTH', 'text');
      expect(await client.next('OK')).toEqual(['OK', '', ...refused(/^invalid:/)]);
      await expect(client.query({ kinds: [4] })).rejects.toThrow(/^auth-required:/);
      expect(await sendAuth(client, good)).toEqual([true, '']);
    });

    it('refuses an AUTH that comes before any challenge, and sends one', async () => {
      const client = await relay().connect();
      const event = author().sign({ kind: 22242, tags: [['relay', relay().url]] });
      expect(await sendAuth(client, event)).toEqual(refused(/challenge/));
      await client.next('AUTH');
    });

    it('caps the attempts on a connection', async () => {
      const [user, client] = [author(), await relay().connect()];
      const challenge = await challengeOf(client);
      for (let attempt = 0; attempt < 32; attempt++) client.send('AUTH', {});
      expect(await sendAuth(client, authEvent(user, challenge, relay().url))).toEqual(refused(/^rate-limited:/));
    });

    it('authenticates a REQ sent right behind the AUTH', async () => {
      const [user, client] = [author(), await relay().connect()];
      const message = user.sign({ kind: 4 });
      await client.store(message);
      client.send('AUTH', authEvent(user, await challengeOf(client), `${relay().url}/`));
      expect(await client.query({ kinds: [4] })).toEqual([message]);
    });

    it('neither stores nor sends on kind 22242', async () => {
      const user = author();
      const { writer, reader } = await relay().pair();
      await reader.subscribe('live', { authors: [user.pubkey] });
      await signIn(writer, user);
      expect((await writer.publish(authEvent(user, 'other', relay().url)))[0]).toBe(false);
      const marker = user.sign();
      await writer.store(marker);
      expect((await reader.next('EVENT', 'live'))[2]).toEqual(marker);
      expect(await reader.query({ authors: [user.pubkey] })).toEqual([marker]);
    });
  });

  describe('private events', () => {
    it.each([4, 1059])('serves a stored kind %i only to its author and recipient', async (kind) => {
      const [sender, recipient] = [author(), author()];
      const message = sender.sign({ kind, tags: [['p', recipient.pubkey]] });
      const anonymous = await relay().connect();
      await anonymous.store(message);
      const filters = [
        { ids: [message.id] },
        { authors: [sender.pubkey] },
        { kinds: [1, kind], '#p': [recipient.pubkey] },
      ];
      const readers = [
        [anonymous, []],
        [await connectAs(relay(), author()), []],
        [await connectAs(relay(), sender), [message]],
        [await connectAs(relay(), author(), recipient), [message]],
      ];
      for (const [client, expected] of readers) {
        for (const filter of filters) {
          expect(await client.query(filter)).toEqual(expected);
          expect((await client.count(filter)).count).toBe(expected.length);
        }
      }
    });

    it('sends them live only to those, including one who authenticates after subscribing', async () => {
      const [sender, recipient] = [author(), author()];
      const [anonymous, stranger, late] = [
        await connectAs(relay()),
        await connectAs(relay(), author()),
        await connectAs(relay()),
      ];
      for (const client of [anonymous, stranger, late]) await client.subscribe('live', { '#p': [recipient.pubkey] });
      await signIn(late, recipient);
      const events = [4, 1059, 1].map((kind) => sender.sign({ kind, tags: [['p', recipient.pubkey]] }));
      const writer = await relay().connect();
      for (const event of events) await writer.store(event);
      for (const event of events) expect((await late.next('EVENT', 'live'))[2]).toEqual(event);
      for (const client of [anonymous, stranger]) expect((await client.next('EVENT', 'live'))[2]).toEqual(events[2]);
    });

    it('does not let hidden events use up the limit, or show in search', async () => {
      const [user, client, word] = [author(), await relay().connect(), `word${randomHex(4)}`];
      const note = user.sign({ created_at: now() - 100, content: word });
      await client.store(
        ...Array.from({ length: 5 }, (_, index) => user.sign({ kind: 4, content: `${word} ${index}` })),
        note,
      );
      expect(await client.query({ authors: [user.pubkey], limit: 1 })).toEqual([note]);
      await eventually(async () => expect(await client.query({ search: word })).toEqual([note]));
    });

    it('lets the recipient of a wrap delete it, and nobody else (NIP-59)', async () => {
      const recipient = author();
      const wrap = author().sign({ kind: 1059, tags: [['p', recipient.pubkey]] });
      const client = await connectAs(relay(), recipient);
      await client.store(wrap);
      await client.store(author().sign({ kind: 5, tags: [['e', wrap.id]] }));
      expect(await client.query({ ids: [wrap.id] })).toEqual([wrap]);
      await client.store(recipient.sign({ kind: 5, tags: [['e', wrap.id]] }));
      expect(await client.query({ ids: [wrap.id] })).toEqual([]);
      expect((await client.publish(wrap))[0]).toBe(false);
    });
  });

  describe('NIP-70', () => {
    it('takes a protected event only from its authenticated author', async () => {
      const [user, client] = [author(), await relay().connect()];
      const event = user.sign({ tags: [['-']] });
      expect(await client.publish(event)).toEqual(refused(/^auth-required:/));
      client.challenge = (await client.next('AUTH'))[1];
      await signIn(client, author());
      expect(await client.publish(event)).toEqual(refused(/^restricted:/));
      expect(await client.query({ ids: [event.id] })).toEqual([]);
      await signIn(client, user);
      expect(await client.publish(event)).toEqual([true, '']);
    });

    it('refuses a repost that embeds a protected event', async () => {
      const client = await relay().connect();
      const repost = (tags) => author().sign({ kind: 6, content: JSON.stringify(author().sign({ tags })) });
      expect(await client.publish(repost([['-']]))).toEqual(refused(/^blocked:/));
      expect(await client.publish(repost([['t', '-']]))).toEqual([true, '']);
    });
  });

  it('refuses a repost of a protected event however its JSON is escaped', async () => {
    const client = await relay().connect();
    const embedded = JSON.stringify(author().sign({ tags: [['-']] }));
    for (const spelling of ['u002d', 'u002D']) {
      const content = embedded.replace('"-"', `"\\${spelling}"`).replace('"tags"', '"t\\u0061gs"');
      expect(await client.publish(author().sign({ kind: 6, content }))).toEqual([
        false,
        expect.stringMatching(/^blocked:/),
      ]);
    }
  });

  describe('NIP-62', () => {
    it("does not let a stranger's Host header turn a request to another relay into one to this relay", async () => {
      const user = author();
      const note = user.sign({ created_at: now() - 10 });
      const stranger = await relay().connect(relay().url, { headers: { Host: 'elsewhere.example' } });
      await stranger.store(note);
      const request = user.sign({ kind: 62, tags: [['relay', 'wss://elsewhere.example']] });
      expect(await stranger.publish(request)).toEqual([false, expect.stringMatching(/^auth-required:/)]);
      expect(await stranger.query({ ids: [note.id] })).toEqual([note]);
    });

    it("does not take a faraway client's word that this relay is localhost", async () => {
      const request = author().sign({ kind: 62, tags: [['relay', 'ws://localhost:4869']] });
      // The address is only ever sent as a header.
      const headers = { Host: 'localhost:4869', 'X-Forwarded-For': '93.184.216.34' };
      const [faraway, nearby] = [{ headers }, { headers: { Host: headers.Host } }].map((options) =>
        relay().connect(relay().url, options),
      );
      expect(await (await faraway).publish(request)).toEqual([false, expect.stringMatching(/^auth-required:/)]);
      await (await nearby).store(request);
    });

    it("removes a key's events and wraps for good, if the request names this relay", async () => {
      const user = author();
      const client = await connectAs(relay(), user);
      const created_at = now() - 10;
      const events = [user.sign({ created_at }), author().sign({ kind: 1059, created_at, tags: [['p', user.pubkey]] })];
      const vanish = (url) => user.sign({ kind: 62, created_at: now() - 5, tags: [['relay', url]] });
      await client.store(...events, vanish('wss://elsewhere.example'));
      expect(await client.query({ ids: idsOf(events) })).toHaveLength(2);
      await client.store(vanish(relay().otherUrl));
      expect(await client.query({ ids: idsOf(events) })).toEqual([]);
      for (const event of events) expect((await client.publish(event))[0]).toBe(false);
      await client.store(user.sign());
    });
  });
}
