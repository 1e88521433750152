import { describe, expect, it, onTestFinished } from 'vitest';
import { author, idsOf, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { connectFrom, information, manage, refused } from './support.ts';

export function listsSuite(relay) {
  const call = (method, ...params) => manage(relay(), method, ...params);
  const undoLater = (method, ...params) => onTestFinished(() => call(method, ...params));
  // Changes go to the first gateway, so these clients see whether they reached the second.
  const connect = () => relay().connect(relay().otherUrl);
  const isRestricted = async () => (await information(relay())).limitation.restricted_writes;

  describe('lists', () => {
    it('hides and refuses a banned key at once, and restores it', async () => {
      const [user, client] = [author(), await connect()];
      const filter = { authors: [user.pubkey] };
      await client.store(...Array.from({ length: 30 }, () => user.sign()));
      await call('banpubkey', user.pubkey, 'spam');
      expect(await client.query(filter)).toEqual([]);
      expect((await client.count(filter)).count).toBe(0);
      expect(await client.publish(user.sign())).toEqual(refused(/^blocked:/));
      expect(await call('listbannedpubkeys')).toContainEqual({ pubkey: user.pubkey, reason: 'spam' });
      await call('unbanpubkey', user.pubkey);
      await client.store(user.sign());
      expect(await client.query(filter)).toHaveLength(31);
    });

    it('lets an import carry protected and banned events, and sends no banned one live', async () => {
      const [banned, user, client] = [author(), author(), await connect()];
      const filter = { authors: [banned.pubkey, user.pubkey] };
      const events = [banned.sign(), user.sign(), user.sign({ tags: [['-']] })];
      await Promise.all([call('banpubkey', banned.pubkey), call('banevent', events[1].id)]);
      await client.subscribe('live', filter);
      const input = events.map((event) => JSON.stringify(event)).join('\n');
      expect((await relay().run(['import'], { input })).code).toBe(0);
      const marker = user.sign();
      await client.store(marker);
      await client.take((message) => message[2]?.id === marker.id);
      expect(client.received('live')).toEqual([events[2]]);
      await call('unbanpubkey', banned.pubkey);
      expect(await client.query({ authors: [banned.pubkey] })).toEqual([events[0]]);
    });

    it('lets a temporary ban stop writes, hide nothing, and run out', async () => {
      const [user, client] = [author(), await connect()];
      const note = user.sign();
      await client.store(note);
      await call('banpubkey', user.pubkey, '', 600);
      expect(await client.publish(user.sign())).toEqual(refused(/^blocked: .* until/));
      expect(await client.query({ authors: [user.pubkey] })).toEqual([note]);
      await call('banpubkey', user.pubkey, '', 1);
      await eventually(() => client.store(user.sign()));
    });

    it('hides and refuses a banned event, and restores it', async () => {
      const [user, client] = [author(), await connect()];
      const [older, banned] = [user.sign({ created_at: now() - 5 }), user.sign()];
      await client.store(older, banned);
      await call('banevent', banned.id, 'illegal');
      expect(await client.query({ authors: [user.pubkey], limit: 1 }, { ids: [banned.id] })).toEqual([older]);
      expect(await client.publish(banned)).toEqual(refused(/^blocked:/));
      expect(await call('listbannedevents')).toContainEqual({ id: banned.id, reason: 'illegal' });
      await call('allowevent', banned.id);
      expect(await client.query({ ids: [banned.id] })).toEqual([banned]);
    });

    it('takes only allowed keys, and wraps to them, while the allow-list has entries', async () => {
      const [friend, stranger, client] = [author(), author(), await connect()];
      const wrapTo = ({ pubkey }, kind = 1059) => author().sign({ kind, tags: [['p', pubkey]] });
      expect(await isRestricted()).toBe(false);
      await call('allowpubkey', friend.pubkey, 'friend');
      undoLater('unallowpubkey', friend.pubkey);
      expect(await call('listallowedpubkeys')).toEqual([{ pubkey: friend.pubkey, reason: 'friend' }]);
      expect(await isRestricted()).toBe(true);
      await client.store(friend.sign(), wrapTo(friend));
      for (const event of [stranger.sign(), wrapTo(stranger), wrapTo(friend, 1)]) {
        expect(await client.publish(event)).toEqual(refused(/^restricted:/));
      }
      await call('unallowpubkey', friend.pubkey);
      await client.store(stranger.sign());
    });

    it('blocks a disallowed kind, and all but the allowed ones once there are any', async () => {
      const [user, client] = [author(), await connect()];
      for (const kind of [1, 7]) undoLater('resetkind', kind);
      await call('disallowkind', 7);
      expect(await client.publish(user.sign({ kind: 7 }))).toEqual(refused(/^blocked: kind 7/));
      await client.store(user.sign({ kind: 9 }));
      await call('allowkind', 1);
      expect(await client.publish(user.sign({ kind: 9 }))).toEqual(refused(/^blocked: kind 9/));
      await client.store(user.sign());
      expect([await call('listallowedkinds'), await call('listdisallowedkinds')]).toEqual([[1], [7]]);
      await call('disallowkind', 1);
      expect(await client.publish(user.sign())).toEqual(refused(/^blocked: kind 1/));
    });

    it('checks banned key, allow-list, banned event and kind in that order, and lets a key vanish past all', async () => {
      const [user, other, client] = [author(), author(), await connect()];
      const [old, event] = [user.sign({ created_at: now() - 20 }), user.sign({ kind: 7, created_at: now() + 5 })];
      await client.store(old);
      for (const { pubkey } of [user, other]) undoLater('unallowpubkey', pubkey);
      undoLater('resetkind', 1);
      await Promise.all([
        call('banpubkey', user.pubkey),
        call('allowpubkey', other.pubkey),
        call('banevent', event.id),
        call('allowkind', 1),
      ]);
      expect((await client.publish(user.sign({ kind: 62, tags: [['relay', 'wss://elsewhere.example']] })))[0]).toBe(
        false,
      );
      await client.store(user.sign({ kind: 62, created_at: now() - 10, tags: [['relay', 'ALL_RELAYS']] }));
      expect(await client.publish(event)).toEqual(refused(/pubkey is banned/));
      await call('unbanpubkey', user.pubkey);
      expect(await client.query({ ids: [old.id] })).toEqual([]);
      expect(await client.publish(event)).toEqual(refused(/^restricted:/));
      await call('allowpubkey', user.pubkey);
      expect(await client.publish(event)).toEqual(refused(/event is banned/));
      await call('allowevent', event.id);
      expect(await client.publish(event)).toEqual(refused(/kind 7/));
    });

    it.each([
      ['192.0.2.7', '192.0.2.7', '::ffff:192.0.2.7', '192.0.2.8'],
      ['203.0.113.77/25', '203.0.113.0/25', '203.0.113.5', '203.0.113.200'],
      ['2001:DB8:aa::/48', '2001:db8:aa::/48', '2001:db8:aa:5::1', '2001:db8:ab::1'],
    ])('closes and refuses connections from %s', async (given, ip, inside, outside) => {
      const from = (address) => connectFrom(relay(), address, relay().otherUrl);
      const [blocked, spared] = [await from(inside), await from(outside)];
      await call('blockip', given, 'abuse');
      expect(await blocked.closed).toBe(1008);
      await expect(from(inside)).rejects.toThrow('403');
      await spared.query({ limit: 0 });
      expect(await call('listblockedips')).toContainEqual({ ip, reason: 'abuse' });
      await call('unblockip', given);
      await from(inside);
    });

    it('shows changed metadata in NIP-11, and the configured value again once it is cleared', async () => {
      const changed = { name: 'Nest <b>', description: 'For rooks', icon: 'https://example.com/i.png' };
      for (const [field, value] of Object.entries(changed)) await call(`changerelay${field}`, value);
      expect(await information(relay())).toMatchObject(changed);
      await call('changerelayname', '');
      expect((await information(relay())).name).toBe('Rookery');
    });

    it('keeps every one of many changes made at once', async () => {
      const [users, client] = [Array.from({ length: 20 }, () => author()), await connect()];
      await Promise.all(users.map(({ pubkey }) => call('banpubkey', pubkey)));
      for (const user of users) expect(await client.publish(user.sign())).toEqual(refused(/^blocked:/));
    });
  });

  describe('reports', () => {
    const report = (event, type, content = '', reporter = author()) =>
      reporter.sign({
        kind: 1984,
        content,
        tags: [
          ['e', event.id, type],
          ['p', event.pubkey],
        ],
      });

    it('queues reported events until they are allowed or banned', async () => {
      const [client, troll] = [await connect(), author()];
      const notes = Array.from({ length: 4 }, () => author().sign());
      const queue = async () =>
        (await call('listeventsneedingmoderation')).filter(({ id }) => idsOf(notes).includes(id));
      await client.store(
        ...notes,
        ...notes.slice(0, 3).map((note) => report(note, 'spam', 'ads')),
        report(notes[3], 'other', '', troll),
      );
      expect(await queue()).toHaveLength(4);
      expect(await queue()).toContainEqual({ id: notes[0].id, reason: 'spam: ads' });
      await call('allowevent', notes[0].id);
      await call('banevent', notes[1].id);
      await call('banpubkey', notes[2].pubkey);
      await client.store(report(notes[0], 'spam'));
      expect(idsOf(await queue())).toEqual([notes[3].id]);
      await call('banpubkey', troll.pubkey);
      expect(await queue()).toEqual([]);
    });

    it('dismisses a report that is dated ahead', async () => {
      const [client, person] = [await connect(), randomHex()];
      const ofPerson = (created_at) => author().sign({ kind: 1984, created_at, tags: [['p', person, 'spam']] });
      const caseOf = async () => (await call('listreports')).find(({ target }) => target === person);
      await client.store(ofPerson(now() + 800));
      await call('dismissreports', person);
      expect(await caseOf()).toBeUndefined();
      await client.store(ofPerson(now() + 5));
      expect(await caseOf()).toMatchObject({ count: 1 });
    });

    it('details reports of events and people, but shows no private event', async () => {
      const client = await connect();
      const [note, message, person] = [author().sign(), author().sign({ kind: 4 }), randomHex()];
      const ofPerson = author().sign({ kind: 1984, tags: [['p', person, 'impersonation']] });
      await client.store(
        note,
        message,
        report(note, 'spam'),
        report(note, 'nudity'),
        report(message, 'spam'),
        ofPerson,
      );
      const caseOf = async (target) => (await call('listreports')).find((item) => item.target === target);
      expect(await caseOf(note.id)).toMatchObject({ type: 'event', count: 2, event: note });
      expect(Object.keys(await caseOf(message.id))).toEqual(['type', 'target', 'count', 'reports']);
      expect(await caseOf(person)).toMatchObject({
        type: 'pubkey',
        reports: [{ reporter: ofPerson.pubkey, category: 'impersonation' }],
      });
      await call('dismissreports', person);
      expect(await caseOf(person)).toBeUndefined();
    });

    // Last, since it leaves the queue full.
    it('ranks by distinct reporters, and gives no reporter the whole queue', async () => {
      const [client, flooder] = [await connect(), author()];
      const [popular, lone, nagged] = [author().sign(), author().sign(), author().sign()];
      const madeUp = (signer) =>
        signer.sign({
          kind: 1984,
          created_at: now() + 800,
          tags: Array.from({ length: 10 }, () => ['e', randomHex()]),
        });
      const crowd = Array.from({ length: 6 }, () => author());
      const nagger = author();
      await client.store(
        popular,
        lone,
        nagged,
        report(lone, 'spam'),
        ...Array.from({ length: 21 }, () => report(popular, 'spam')),
        ...Array.from({ length: 30 }, (_, index) => report(nagged, 'spam', `again ${index}`, nagger)),
        ...Array.from({ length: 100 }, () => madeUp(flooder)),
      );
      const queue = await call('listreports');
      expect(queue[0]).toMatchObject({ target: popular.id, count: 21 });
      expect(queue.find(({ target }) => target === nagged.id)).toMatchObject({
        count: 1,
        reports: [{}],
      });
      expect(queue.filter(({ reports }) => reports[0].reporter === flooder.pubkey)).toHaveLength(200);
      expect(queue.findIndex(({ target }) => target === lone.id)).toBeLessThan(10);

      // Made-up ids do not push a stored event out, even with more reporters each.
      const twins = crowd.map(() => author());
      for (const [index, signer] of crowd.entries()) {
        const reports = Array.from({ length: 20 }, () => madeUp(signer));
        await client.store(...reports, ...reports.map((each) => twins[index].sign(each)));
      }
      const crowded = (await call('listreports')).map(({ target }) => target);
      expect(crowded).toHaveLength(1000);
      expect(crowded).toEqual(expect.arrayContaining(idsOf([popular, lone, nagged])));
    });
  });
}
