import { describe, expect, onTestFinished, test } from 'vitest';
import { author, now } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { SimpleRelay } from './simple-relay.ts';
import { notes, sortedIds } from './support.ts';

export const BACKFILL = {
  BACKFILL: 'true',
  BACKFILL_PRIVATE_ADDRESSES: 'true',
  BACKFILL_KINDS: '1',
  BACKFILL_MAX_EVENTS: '30',
  BACKFILL_RATE: '60',
};

export async function homeRelay() {
  const home = await SimpleRelay.start({ cap: 25 });
  onTestFinished(() => home.stop());
  return home;
}

export const relayList = (user, ...tags) => user.sign({ kind: 10002, tags: tags.map((tag) => ['r', ...tag]) });

export function backfillSuite(relay) {
  const finished = (user) =>
    eventually(() => expect(relay().logs).toMatch(new RegExp(`${user.pubkey}.*backfill finished`)), 30_000);

  describe('backfill', () => {
    test("fetches a new author's history once, within the limits on kinds, count and rate", async () => {
      const [user, next, home, inbox] = [author(), author(), await homeRelay(), await homeRelay()];
      const history = notes(user, 40);
      home.add(...history, user.sign({ kind: 7 }), next.sign());
      const client = await relay().connect();
      const startedAt = Date.now();
      await client.store(relayList(user, [inbox.url, 'read'], [home.url]));
      await finished(user);
      // Half a second before the first try, and 30 events at 60 a second.
      expect(Date.now() - startedAt).toBeGreaterThan(950);
      const fetched = await client.query({ authors: [user.pubkey], kinds: [1, 7] });
      expect(sortedIds(fetched)).toEqual(sortedIds(history.slice(10)));

      await client.store(user.sign({ kind: 10002, created_at: now() + 1, tags: [['r', inbox.url]] }));
      await client.store(relayList(next, [home.url]));
      await finished(next);
      expect([home.connections, inbox.connections]).toEqual([2, 0]);
    });
  });
}
