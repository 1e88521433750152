import { describe, expect, it, onTestFinished } from 'vitest';
import { author, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { connectFrom, manage, refused, signIn, someAddress } from './support.ts';

/** Refills take hours, so no count depends on the machine's speed. Clients that send no X-Forwarded-For are exempt. */
export const LIMITS = {
  RATE_LIMITS: 'on',
  TRUSTED_PROXIES: '127.0.0.1,10.0.0.0/8',
  RATE_EXEMPT_IPS: '127.0.0.1',
  RATE_EVENTS_PER_CONNECTION: '1/h:8',
  RATE_EVENTS_PER_IP: '1/h:10',
  RATE_EVENTS_PER_PUBKEY: '1/h:4',
  RATE_EVENTS_PER_KIND: '7-8=1/h',
  RATE_QUERIES_PER_CONNECTION: '1/h:6',
  RATE_QUERIES_PER_IP: '1/h:8',
  RATE_QUERIES_PER_PUBKEY: '1/h:3',
  RATE_CONNECTIONS_PER_IP: '1/h:8',
  MAX_CONNECTIONS_PER_IP: '4',
  RATE_BAN_AFTER: '1/h:3',
  RATE_BAN_SECONDS: '2',
};

/** Long enough for workers to tell each other what was spent. A management call also passes through the bus. */
async function letSpendingSpread(relay) {
  await new Promise((resolve) => setTimeout(resolve, 150));
  await manage(relay, 'resetkind', 65535);
}

export function limitsSuite(relay) {
  const from = (address = someAddress(), url = relay().url) => connectFrom(relay(), address, url);
  const notes = (count) => Array.from({ length: count }, () => author().sign());
  const nothing = { kinds: [1], limit: 0 };

  describe('rate limits', () => {
    it('limits events by connection, and by address across gateways', async () => {
      const address = someAddress();
      const [first, second] = [await from(address), await from(address, relay().otherUrl)];
      await first.store(...notes(8));
      expect(await first.publish(author().sign())).toEqual(refused(/^rate-limited: .* this connection/));
      await letSpendingSpread(relay());
      await second.store(...notes(2));
      expect(await second.publish(author().sign())).toEqual(refused(/^rate-limited: .* your address/));
      await (await from()).store(...notes(1));
    });

    it('limits queries by connection, by address and by key', async () => {
      const [address, user] = [someAddress(), author()];
      const [first, second] = [await from(address), await from(address, relay().otherUrl)];
      for (let count = 0; count < 6; count++) await first.query(nothing);
      await expect(first.count(nothing)).rejects.toThrow(/^rate-limited: .* this connection/);
      const signedIn = await signIn(await from(), user);
      for (let count = 0; count < 3; count++) await signedIn.query(nothing);
      await letSpendingSpread(relay());
      for (let count = 0; count < 2; count++) await second.query(nothing);
      await expect(second.query(nothing)).rejects.toThrow(/^rate-limited: .* your address/);
      const elsewhere = await signIn(await from(someAddress(), relay().otherUrl), user);
      await expect(elsewhere.query(nothing)).rejects.toThrow(/^rate-limited: .* this pubkey/);
    });

    it("limits an author's events, and those of a kind, from any address", async () => {
      const [user, first, second] = [author(), await from(), await from(someAddress(), relay().otherUrl)];
      await first.store(user.sign({ kind: 7 }), user.sign(), user.sign(), user.sign());
      await letSpendingSpread(relay());
      expect(await second.publish(user.sign({ kind: 8 }))).toEqual(refused(/^rate-limited: .* this kind/));
      expect(await second.publish(user.sign())).toEqual(refused(/^rate-limited: .* this pubkey/));
      await second.store(author().sign({ kind: 7 }));
    });

    it('does not charge an author for forgeries, or for copies that others send', async () => {
      const user = author();
      const forged = Array.from({ length: 6 }, () => ({ ...user.sign(), sig: author().sign().sig }));
      const [forger, copier, repeater] = [await from(), await from(), await from()];
      for (const event of forged) expect(await forger.publish(event)).toEqual(refused(/^invalid:/));
      await Promise.all(forged.map(() => copier.publish(user.sign({ created_at: now() - 3600 }))));
      const recent = user.sign();
      for (let count = 0; count < 6; count++) await repeater.store(recent);
      await letSpendingSpread(relay());
      await (await from()).store(user.sign(), user.sign());
    });

    it.each([1, 20001])('charges an event of kind %i once, whichever validators get its copies', async (kind) => {
      const [user, address] = [author(), someAddress()];
      const events = [1, 2, 3].map(() => user.sign({ kind }));
      const own = await from(address);
      await own.store(...events);
      for (const url of [relay().url, relay().otherUrl]) {
        const stranger = await from(someAddress(), url);
        for (const event of [...events, ...events]) await stranger.publish(event);
      }
      await letSpendingSpread(relay());
      await own.store(user.sign({ kind }));
    });

    it('keeps an allowance for the authenticated author, and sends the challenge for it', async () => {
      const user = author();
      await (await from()).store(...[1, 2, 3, 4].map(() => user.sign()));
      await letSpendingSpread(relay());
      const own = await from();
      expect(await own.publish(user.sign())).toEqual(refused(/^rate-limited: .* or authenticate as the author$/));
      own.isChallengedOnConnect = true;
      await (await signIn(own, user)).store(...[1, 2, 3, 4].map(() => user.sign()));
    });

    it("answers an admin's session while another address floods the API with made-up tokens", async () => {
      const { token } = await manage(relay(), 'createsession');
      const statusOf = async (bearer, address) => {
        const headers = { Authorization: `Bearer ${bearer}`, 'X-Forwarded-For': address };
        const response = await fetch(relay().httpUrl, { method: 'POST', headers, body: '{"method":"listroles"}' });
        await response.arrayBuffer();
        return response.status;
      };
      const [flooder, home] = [someAddress(), someAddress()];
      const flood = Array.from({ length: 100 }, () => statusOf(`${now() + 60}.${randomHex()}`, flooder));
      expect(await statusOf(token, home)).toBe(200);
      expect([401, 429]).toEqual(expect.arrayContaining(await Promise.all(flood)));
    });

    it('exempts allowed keys', async () => {
      const user = author();
      await manage(relay(), 'allowpubkey', user.pubkey);
      onTestFinished(() => manage(relay(), 'unallowpubkey', user.pubkey));
      const client = await signIn(await from(), user);
      await client.store(...Array.from({ length: 20 }, () => user.sign()));
      for (let count = 0; count < 10; count++) await client.query(nothing);
    });

    it('limits open connections by IPv6 /64 across gateways, and frees a place on close', async () => {
      const clients = [];
      for (const host of [1, 2, 3, 4]) clients.push(await from(`2001:db8:1:1::${host}`));
      await letSpendingSpread(relay());
      await expect(from('2001:db8:1:1:ffff::9', relay().otherUrl)).rejects.toThrow('429');
      await from('2001:db8:1:2::1');
      for (const client of clients) client.close();
      await letSpendingSpread(relay());
      await from('2001:db8:1:1::5', relay().otherUrl);
    });

    it('limits new connections, by the address that the trusted proxies saw', async () => {
      const address = someAddress();
      for (let count = 0; count < 8; count++) {
        const client = await from(`${someAddress()}, ${address}, 10.0.0.${count}`);
        client.socket.close();
        await client.closed;
      }
      await letSpendingSpread(relay());
      await expect(from(address, relay().otherUrl)).rejects.toThrow('429');
    });

    it('bans a repeat offender, for longer each time, but not for one large batch', async () => {
      const [address, user] = [someAddress(), author()];
      const bansOf = async (target) =>
        (await manage(relay(), 'listauditlog'))
          .filter(({ params }) => params[0] === target)
          .map(({ by, method, params }) => [by, method, params[2]])
          .reverse();
      const first = await signIn(await from(address), user);
      await Promise.all(Array.from({ length: 100 }, (_, index) => first.subscribe(`s${index}`, nothing)));
      expect(await bansOf(address)).toEqual([]);

      let client = first;
      await eventually(async () => {
        if (client.socket.readyState !== client.socket.OPEN) client = await from(address).catch(() => client);
        if (client.socket.readyState === client.socket.OPEN) client.send('REQ', 'again', nothing);
        expect((await bansOf(address)).slice(0, 2)).toEqual([
          ['rate-limit', 'blockip', 2],
          ['rate-limit', 'blockip', 8],
        ]);
        expect(await manage(relay(), 'listblockedips')).toContainEqual(expect.objectContaining({ ip: address }));
      }, 45_000);
      expect(await first.closed).toBe(1008);
      expect((await bansOf(user.pubkey))[0]).toEqual(['rate-limit', 'banpubkey', 2]);
    });
  });
}
