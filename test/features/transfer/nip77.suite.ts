import { describe, expect, test } from 'vitest';
import { ItemSet, packItems } from '../../../features/transfer/negentropy/item-set.ts';
import { advance, initiate } from '../../../features/transfer/negentropy/reconcile.ts';
import { author } from '../../support/events.ts';
import { connectAs, information, manage } from '../access/support.ts';
import { notes, reconcileWith, sortedIds } from './support.ts';

export const NOTHING = new ItemSet(packItems([]));

/** What the relay lists to a client that has nothing, or its NEG-ERR. */
async function listed(client, filter, message = initiate(NOTHING)) {
  client.send('NEG-OPEN', 'n', filter, message);
  const [verb, , ...rest] = await client.take(([name, id]) => name.startsWith('NEG-') && id === 'n');
  return verb === 'NEG-ERR' ? rest : advance(NOTHING, rest[0]).need.sort();
}

export function nip77Suite(relay) {
  describe('NIP-77', () => {
    test("nostr-tools' client learns the differences in both directions", async () => {
      const user = author();
      const [shared, ours, theirs] = [100, 10, 15].map((count) => notes(user, count, { perSecond: 40 }));
      await (await relay().connect()).store(...shared, ...theirs);
      const result = await reconcileWith(relay().otherUrl, [...shared, ...ours], { authors: [user.pubkey] });
      expect(result).toEqual({ have: sortedIds(ours), need: sortedIds(theirs) });
    });

    test('takes & lists, and passes over a value that matches nothing', async () => {
      const [user, client] = [author(), await relay().connect()];
      const [one, both] = [['a'], ['a', 'b']].map((values) => user.sign({ tags: values.map((value) => ['t', value]) }));
      await client.store(one, both);
      const filter = { authors: [user.pubkey, 'nos'], '&t': ['a', 'b'], '#t': ['a', 'b'], since: 0.5 };
      expect(await reconcileWith(relay().url, [], filter)).toEqual({ have: [], need: [both.id] });
    });

    test('lists private events only to their parties, and banned ones to nobody', async () => {
      const [sender, recipient] = [author(), author()];
      const [older, note, banned] = notes(sender, 3);
      const message = sender.sign({ kind: 4, tags: [['p', recipient.pubkey]] });
      const stranger = await relay().connect();
      await stranger.store(older, note, banned, message);
      await manage(relay(), 'banevent', banned.id);
      const filter = { authors: [sender.pubkey] };
      expect(await listed(stranger, filter)).toEqual(sortedIds([older, note]));
      expect(await listed(stranger, { ...filter, limit: 1 })).toEqual([note.id]);
      expect(await listed(stranger, { kinds: [4] })).toEqual([expect.stringMatching(/^auth-required:/)]);
      expect(await listed(await connectAs(relay(), recipient), filter)).toEqual(sortedIds([older, note, message]));
    });

    test('states its cap, and refuses what is over it', async () => {
      const { supported_nips, limitation } = await information(relay());
      expect([supported_nips.includes(77), limitation.max_negentropy_events]).toEqual([true, 150]);
      const user = author();
      const events = notes(user, 151);
      const client = await relay().connect();
      await client.store(...events);
      const filter = { authors: [user.pubkey] };
      expect(await listed(client, filter)).toEqual([expect.stringMatching(/^blocked: too many/), 150]);
      expect(await listed(client, { ...filter, since: events[1].created_at })).toHaveLength(150);
      client.send('NEG-OPEN', 'second', { ...filter, limit: 1 }, initiate(NOTHING));
      expect((await client.next('NEG-ERR', 'second'))[2]).toMatch(/^rate-limited:/);

      const [second, third] = [await relay().connect(), await relay().connect()];
      expect(await listed(second, { ...filter, limit: 100 })).toHaveLength(100);
      // The first two are kept from idling out on a slow machine.
      for (const open of [client, second]) open.send('NEG-MSG', 'n', '61');
      expect(await listed(third, { ...filter, limit: 100 })).toEqual([expect.stringMatching(/^rate-limited:/)]);
    });

    test('answers bad messages, and forgets closed and idle reconciliations', async () => {
      const client = await relay().connect();
      const filter = { authors: [author().pubkey] };
      expect(await listed(client, filter, 'xyz')).toEqual([expect.stringMatching(/^invalid: .*hex/)]);
      expect(await listed(client, { kinds: 1 })).toEqual([expect.stringMatching(/^invalid: "kinds"/)]);
      expect(await listed(client, filter, '61'.repeat(270_000))).toEqual([expect.stringMatching(/^invalid: .*bytes/)]);
      client.send('NEG-OPEN', 5);
      expect((await client.next('NOTICE'))[1]).toMatch(/subscription id/);

      await listed(client, filter);
      client.send('NEG-CLOSE', 'n');
      client.send('NEG-MSG', 'n', '61');
      expect((await client.next('NEG-ERR', 'n'))[2]).toMatch(/^closed: no reconciliation/);
      await listed(client, filter);
      expect((await client.next('NEG-ERR', 'n'))[2]).toMatch(/^closed: no message came/);
    });
  });
}
