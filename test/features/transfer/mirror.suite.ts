import { describe, expect, test } from 'vitest';
import { openStore } from '../../../lib/store/open.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { log } from '../../lib/store/support.ts';
import { author, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { connectAs, manage } from '../access/support.ts';
import { arrives, jsonl, notes, sortedIds, succeed } from './support.ts';

export const MIRRORED = [['t', 'mirrored']];
/** Its key is SYNC_SECRET_KEY. */
export const MIRROR_USER = author('mirror');

/** `simple` is mirrored both ways for MIRRORED events, and so is `peer`, a Rookery, for `#t: [reconciled]`. */
export function mirrorSuite(relay, simple, peer) {
  const user = author();
  const sign = (fields) => user.sign({ tags: MIRRORED, ...fields });
  const reaches = (event) => eventually(() => expect(simple().timesSent(event)).toBe(1), 30_000);

  describe('mirrors', () => {
    test('one worker fetches the past, then passes new events both ways with no echo', async () => {
      const client = await relay().connect(relay().otherUrl);
      await arrives(client, [...simple().events.values()]);
      await eventually(() => expect(relay().logs).toMatch(new RegExp(`${simple().url}".*mirror caught up`)));
      expect(relay().logs.split(`mirror ${simple().url}: running on this worker`)).toHaveLength(2);

      await client.subscribe('live', { authors: [user.pubkey], kinds: [1, 20001] });
      const [down, up, late] = [sign(), sign(), sign({ created_at: now() - 50_000 })];
      const [passingDown, passingUp] = [sign({ kind: 20001 }), sign({ kind: 20001 })];
      const [unmatched, secret] = [user.sign({ kind: 7 }), sign({ kind: 4 })];
      simple().add(down, passingDown);
      await client.store(unmatched, secret, up, late, passingUp);
      await Promise.all([up, late, passingUp].map(reaches));
      await eventually(() => {
        const heard = client.inbox.map(([, , event]) => event?.id);
        expect(heard).toEqual(expect.arrayContaining([down.id, passingDown.id]));
      });

      // A round trip after those, so that an echo would have come by now.
      const [ping, pong] = [sign(), sign()];
      simple().add(ping);
      await client.take(([, , event]) => event?.id === ping.id);
      await client.store(pong);
      await reaches(pong);
      const live = client.received('live').filter(({ id }) => id !== pong.id);
      expect(sortedIds(live)).toEqual(sortedIds([down, up, late, passingDown, passingUp]));
      const sent = [down, passingDown, ping, unmatched, secret, up, passingUp].map((event) =>
        simple().timesSent(event),
      );
      expect(sent).toEqual([0, 0, 0, 0, 0, 1, 1]);
    });

    test("the key's private messages come down, and the log says that others' may not", async () => {
      const tags = [
        ['t', 'reconciled'],
        ['p', MIRROR_USER.pubkey],
      ];
      const wrap = author().sign({ kind: 1059, tags });
      await (await peer().connect()).store(wrap);
      await arrives(await connectAs(relay(), MIRROR_USER), [wrap]);
      expect(relay().logs).toContain(`mirror: ${peer().url} accepted the key. It may keep back private events`);
    });

    test('a bulk of old events goes up, also to a peer without NIP-77', async () => {
      const old = notes(user, 120, { from: now() - 500_000, tags: MIRRORED });
      await succeed(relay(), ['import'], { input: jsonl(old) });
      await Promise.all(old.map(reaches));
    });

    test('policy and bans apply to what comes down', async () => {
      const outcast = author();
      await manage(relay(), 'banpubkey', outcast.pubkey);
      const [spam, banned, fine] = [sign({ content: 'buy spam' }), outcast.sign({ tags: MIRRORED }), sign()];
      const huge = sign({ content: 'x'.repeat(600_000) });
      simple().add(spam, banned, huge, fine);
      const client = await relay().connect();
      await arrives(client, [fine]);
      await manage(relay(), 'unbanpubkey', outcast.pubkey);
      expect(await client.query({ ids: [spam.id, banned.id, huge.id] })).toEqual([]);
      for (const { id } of [spam, banned, huge]) simple().events.delete(id);
    });

    test('an outage leaves no gap in either direction', async () => {
      const fromPeer = sign();
      simple().add(fromPeer);
      await arrives(await relay().connect(), [fromPeer]);
      await simple().stop();
      const [theirs, ours] = [notes(user, 60, { from: now() - 600, perSecond: 7, tags: MIRRORED }), sign()];
      simple().add(...theirs);
      const client = await relay().connect();
      await client.store(ours);
      await simple().listen();
      await arrives(client, theirs);
      await eventually(() => expect(simple().events.has(ours.id)).toBe(true));
      expect(simple().timesSent(fromPeer)).toBe(0);
    });

    /** Waits until the store's record of what the mirror has yet to move matches. */
    async function backlogHas(pattern) {
      const store = await openStore(parseConfig(relay().env), log);
      const { state } = store;
      const records = async () => Promise.all((await state.collections()).map((name) => state.list(name)));
      await eventually(async () => expect(JSON.stringify(await records())).toMatch(pattern)).finally(() =>
        store.close(),
      );
    }

    test('an old event whose upload fails is sent again', async () => {
      const old = sign({ created_at: now() - 50_000 });
      simple().refuse = ([, event]) => (event?.id === old.id ? 'error: not now' : undefined);
      await (await relay().connect()).store(old);
      await backlogHas(`"${old.id}"],"failures":1`);
      simple().refuse = () => undefined;
      await eventually(() => expect(simple().events.has(old.id)).toBe(true));
    });

    test('an old event that comes down in a burst and finds no room is fetched later', async () => {
      const filler = sign({ kind: 20001 });
      const old = sign({ created_at: now() - 50_000 });
      // Forgeries fill the window, and cost the test no signing.
      simple().add(...Array.from({ length: 2500 }, () => ({ ...filler, id: randomHex() })));
      simple().add(old);
      await arrives(await relay().connect(), [old]);
    });

    test('a restart loses no old event that waits to go up, and NIP-77 finds those never sent live', async () => {
      const [old] = notes(user, 1, { from: 1000, tags: [['t', 'reconciled']] });
      expect((await peer().run(['import'], { input: JSON.stringify(old) })).code).toBe(0);
      await simple().stop();
      const waiting = sign({ created_at: now() - 50_000 });
      await (await relay().connect()).store(waiting);
      await backlogHas(waiting.id);
      await relay().crashAndRestart();
      await simple().listen();
      await arrives(await relay().connect(), [old]);
      await reaches(waiting);
    });
  });
}
