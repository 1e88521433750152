import { describe, expect, it } from 'vitest';
import { author, idsOf, now, randomHex, settle } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { rustNostr, testWithRustNostr } from '../../support/rust-nostr.ts';
import { authEvent, challengeOf, connectAs, signIn } from './support.ts';

const DRAFT = 31234;
export const AUTHOR_ONLY = { AUTHOR_ONLY_KINDS: `${DRAFT}` };

const to = (user, kind, fields) => author().sign({ kind, tags: [['p', user.pubkey]], ...fields });
const sorted = (events) => idsOf(events).sort();

export function withheldSuite(relay) {
  /** Takes all that a subscription gets, once it has at least `count` events and nothing more is on its way. */
  async function all(client, id, count) {
    const isEvent = ([verb, subscription]) => verb === 'EVENT' && subscription === id;
    await eventually(() => expect(client.inbox.filter(isEvent).length).toBeGreaterThanOrEqual(count));
    await settle(await relay().connect(), client);
    return client.received(id);
  }

  /** A client that has its challenge. */
  async function challenged() {
    const client = await connectAs(relay());
    await challengeOf(client);
    return client;
  }

  describe('events that are withheld for want of AUTH', () => {
    it('refuses an inbox of both kinds of gift wrap, and sends an ephemeral one to no stranger', async () => {
      const [user, stranger] = [author(), await connectAs(relay())];
      const inbox = { kinds: [1059, 21059], '#p': [user.pubkey] };
      expect((await stranger.subscribe('s', inbox)).closed).toMatch(/^auth-required:/);
      const recipient = await connectAs(relay(), user);
      expect((await recipient.subscribe('s', inbox)).hints).toEqual(['finish']);
      await stranger.subscribe('s', { '#p': [user.pubkey] });
      const wrap = to(user, 21059);
      await (await relay().connect()).store(wrap);
      expect(await all(recipient, 's', 1)).toEqual([wrap]);
      expect(await all(stranger, 's', 0)).toEqual([]);
    });

    it('says finish only where no key could add to the answer, whatever is stored', async () => {
      const [user, other] = [author(), author()];
      const [note, older, message] = [user.sign(), user.sign({ created_at: 5 }), to(user, 4)];
      const [anonymous, known] = [await connectAs(relay()), await connectAs(relay(), user)];
      await anonymous.store(note, older, message);
      const [me, someone] = [[user.pubkey], [other.pubkey]];
      const cases = [
        [[{ authors: me, kinds: [1] }], ['finish'], ['finish']],
        [[{ authors: me }], undefined, ['finish']],
        [[{ authors: someone }], undefined, undefined],
        [[{ authors: me, limit: 1 }], ['more'], ['more']],
        [[{ ids: [note.id] }], ['finish'], ['finish']],
        [[{ ids: [note.id] }, { kinds: [1], authors: me }], ['finish'], ['finish']],
        [[{ ids: [note.id, message.id] }], undefined, ['finish']],
        [[{ ids: [message.id] }, { kinds: [1], authors: me }], undefined, ['finish']],
        [[{ ids: [note.id, randomHex()] }], undefined, undefined],
        [[{ authors: [] }], ['finish'], ['finish']],
        [[{ kinds: [1, 1059], '#p': me }], ['auth'], ['finish']],
        [[{ kinds: [1, 1059], '&p': [...me, ...someone] }], ['auth'], ['finish']],
        [[{ kinds: [1, 1059], '#p': [...me, ...someone] }], ['auth'], ['auth']],
        [[{ kinds: [1, DRAFT], '#p': me }], ['auth'], ['auth']],
        [[{ '#p': someone }], ['auth'], ['auth']],
        [[{ kinds: [1, 4], authors: me, limit: 1 }], ['auth', 'more'], ['more']],
      ];
      for (const [filters, ...expected] of cases) {
        const answers = await Promise.all([anonymous, known].map((client) => client.subscribe('s', ...filters)));
        expect(
          answers.map(({ hints, closed }) => closed ?? hints),
          JSON.stringify(filters),
        ).toEqual(expected);
      }
      expect(await anonymous.count({ kinds: [1, 4], authors: me })).toEqual({ count: 2, approximate: true });
      expect(await known.count({ kinds: [1, 4], authors: me })).toEqual({ count: 2 });
    });

    it('challenges before an EOSE that hints at AUTH, and not for a filter that merely has no kinds', async () => {
      const [user, client] = [author(), await relay().connect()];
      await client.query({ authors: [user.pubkey] }, { ids: [randomHex()] });
      client.send('REQ', 's', { '#p': [user.pubkey] });
      expect([await client.take(() => true), await client.take(() => true)]).toEqual([
        ['AUTH', expect.any(String)],
        ['EOSE', 's', ['auth']],
      ]);
    });

    it("sends an open subscription each new key's events, once, and no second EOSE", async () => {
      const [first, second, client, writer] = [author(), author(), await challenged(), await relay().connect()];
      const keys = [first.pubkey, second.pubkey];
      const toBoth = author().sign({ kind: 4, tags: keys.map((key) => ['p', key]) });
      const [note, ofFirst, ofSecond] = [to(first, 1), to(first, 1059, { created_at: 9 }), to(second, 1059)];
      await writer.store(note, ofFirst, ofSecond, toBoth);
      expect((await client.subscribe('s', { kinds: [1, 4, 1059, 21059], '#p': keys })).events).toEqual([note]);
      const passing = [to(first, 21059), to(second, 21059)];
      await writer.store(...passing);
      expect(await all(client, 's', 0)).toEqual([]);

      await signIn(client, first);
      expect(sorted(await all(client, 's', 3))).toEqual(sorted([ofFirst, toBoth, passing[0]]));
      await signIn(client, second);
      const later = to(second, 4);
      await writer.store(later);
      expect(sorted(await all(client, 's', 3))).toEqual(sorted([ofSecond, passing[1], later]));
      expect(client.inbox.filter(([, id]) => id === 's')).toEqual([]);
    });

    it('keeps limit for what was stored before, and sends all that came since and was not deleted', async () => {
      const [user, client, writer] = [author(), await challenged(), await relay().connect()];
      await writer.store(to(user, 1059));
      await client.subscribe('s', { kinds: [1, 1059], '#p': [user.pubkey], limit: 0 });
      const [deleted, ...kept] = [1, 2, 3].map((created_at) => to(user, 1059, { created_at }));
      await writer.store(deleted, ...kept);
      await writer.store(user.sign({ kind: 5, tags: [['e', deleted.id]] }));
      await signIn(client, user);
      expect(sorted(await all(client, 's', 2))).toEqual(sorted(kept));
    });

    it('closes a subscription that missed more than it could hold, unless reading again finds it all', async () => {
      const [user, client, writer] = [author(), await challenged(), await relay().connect()];
      const inbox = { kinds: [1, 4], '#p': [user.pubkey] };
      await client.subscribe('cut', { ...inbox, limit: 1 });
      await client.subscribe('whole', inbox);
      const large = [1, 2, 3].map(() => to(user, 4, { content: 'x'.repeat(100_000) }));
      await writer.store(...large);
      await settle(writer, client);
      await signIn(client, user);
      expect((await client.next('CLOSED', 'cut'))[2]).toMatch(/^error: .*subscribe again/);
      expect(sorted(await all(client, 'whole', 3))).toEqual(sorted(large));
    });

    it('leaves no gap and no repeat when AUTH meets the REQ and a stream of messages', async () => {
      const [user, writer] = [author(), await relay().connect()];
      const clients = await Promise.all(Array.from({ length: 6 }, challenged));
      const events = Array.from({ length: 60 }, (_, index) => to(user, [1059, 4, 1][index % 3]));
      const storing = [];
      for (const [index, event] of events.entries()) {
        // Client n authenticates 5n events after its REQ.
        if (index === 12) for (const client of clients) client.send('REQ', 's', { '#p': [user.pubkey] });
        const client = clients[(index - 12) / 5];
        client?.send('AUTH', authEvent(user, client.challenge, relay().otherUrl));
        storing.push(writer.store(event));
        if (index % 4 === 0) await storing.at(-1);
      }
      await Promise.all(storing);
      for (const client of clients) expect(sorted(await all(client, 's', 60))).toEqual(sorted(events));
    });

    testWithRustNostr('rust-nostr gets its stored gift wrap with either filter', async () => {
      const user = author();
      const wrap = to(user, 1059, { created_at: now() - 86_400 });
      await (await relay().connect()).store(wrap);
      const found = await rustNostr(
        `
        inbox = {'#p': [given['pubkey']]}
        fetched = await fetch(await connect(given['url'], given['secret']), {'kinds': [1059, 21059], **inbox})
        client = await connect(given['url'], given['secret'])
        notifications = client.notifications()
        await client.subscribe(ReqTarget.auto([filter_of({'kinds': [1, 1059], **inbox})]))
        while True:
            notification = await notifications.next()
            if notification.is_new_event():
                return [*fetched, json.loads(notification.event.as_json())]`,
        { url: relay().otherUrl, pubkey: user.pubkey, secret: user.secret.toString('hex') },
      );
      expect(found).toEqual([wrap, wrap]);
    });
  });

  describe('author-only kinds', () => {
    it('reach their author, and not a key that they tag: stored, counted, live and after AUTH', async () => {
      const [user, tagged] = [author(), author()];
      const draft = (name) =>
        user.sign({
          kind: DRAFT,
          tags: [
            ['d', name],
            ['p', tagged.pubkey],
          ],
        });
      const [stored, live] = [draft('stored'), draft('live')];
      const [anonymous, other, own] = [
        await challenged(),
        await connectAs(relay(), tagged),
        await connectAs(relay(), user),
      ];
      await anonymous.store(stored);
      await expect(anonymous.query({ kinds: [DRAFT] })).rejects.toThrow(/^auth-required: .* to their author$/);
      const filters = [{ ids: [stored.id] }, { authors: [user.pubkey] }, { kinds: [1, DRAFT], '#p': [tagged.pubkey] }];
      for (const client of [anonymous, other, own]) {
        const expected = client === own ? [stored] : [];
        for (const filter of filters) {
          expect(await client.query(filter)).toEqual(expected);
          expect((await client.count(filter)).count).toBe(expected.length);
        }
        await client.subscribe('s', { authors: [user.pubkey] });
      }
      await anonymous.store(live);
      expect(await all(own, 's', 1)).toEqual([live]);
      expect(await all(other, 's', 0)).toEqual([]);
      await signIn(anonymous, user);
      expect(sorted(await all(anonymous, 's', 2))).toEqual(sorted([stored, live]));
    });
  });
}
