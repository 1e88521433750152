import { minePow } from 'nostr-tools/nip13';
import { expect, it } from 'vitest';
import { Sync } from '../../../features/transfer/sync.ts';
import { loadSyncSigner } from '../../../features/transfer/sync-key.ts';
import { Peer } from '../../../lib/client/peer.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { author, now } from '../../support/events.ts';
import { describeRelay, eventually } from '../../support/relay.ts';
import {
  admin,
  authEvent,
  challengeOf,
  connectFrom,
  information,
  manage,
  refused,
  sendAuth,
  signIn,
  someAddress,
} from './support.ts';

describeRelay(
  'default limits',
  { workers: 1, env: { RATE_LIMITS: 'on', AUTH_REQUIRED: 'writes', PRIVATE_KINDS: '4,78' } },
  (relay) => {
    it('do not trouble a client that opens many subscriptions and publishes a backlog', async () => {
      const [user, client] = [author(), await relay().connect()];
      // Fewer where a Java that has just started answers them.
      const opened = await Promise.all(
        Array.from({ length: relay().target === 'cluster' ? 36 : 200 }, (_, index) =>
          client.subscribe(`s${index}`, { kinds: [100 + index] }),
        ),
      );
      expect(opened.filter(({ closed }) => closed)).toEqual([]);
      expect(await client.publish(user.sign())).toEqual(refused(/^auth-required:/));
      await signIn(client, user);
      await client.store(...Array.from({ length: 200 }, () => user.sign()));
    });

    it("take a sync's upload once its key has answered AUTH, and the sync fails without one", async () => {
      const json = JSON.stringify(author().sign());
      const upload = async (env) => {
        const refusals = [];
        const sync = new Sync({
          filter: { ids: [JSON.parse(json).id], limit: 1 },
          dir: 'up',
          connect: () => Peer.connect(relay().url, { timeout: 20_000, signer: loadSyncSigner(parseConfig(env)) }),
          store: { scan: () => [[json]] },
          visibility: SEE_ALL,
          onRefusal: (text) => refusals.push(text),
        });
        await sync.run();
        return [String(sync.up), sync.isComplete, ...refusals];
      };
      const advice = expect.stringMatching(/auth-required: .*SYNC_SECRET_KEY/);
      expect(await upload({})).toEqual(['0 stored, 1 refused', false, advice]);
      expect(await upload({ SYNC_SECRET_KEY: author().secret.toString('hex') })).toEqual(['1 stored', true]);
    });

    it('keeps private the configured kinds, and no others', async () => {
      const [user, client] = [author(), await relay().connect()];
      const wrap = user.sign({ kind: 1059 });
      await (await signIn(await relay().connect(), user)).store(user.sign({ kind: 78 }), wrap);
      expect(await client.query({ authors: [user.pubkey] })).toEqual([wrap]);
    });

    it('has no management API without ADMIN_PUBKEYS', async () => {
      await expect(manage(relay(), 'supportedmethods')).rejects.toThrow('set ADMIN_PUBKEYS');
      expect((await information(relay())).supported_nips.filter((nip) => [13, 17, 86].includes(nip))).toEqual([]);
    });
  },
);

const strict = {
  RATE_LIMITS: 'on',
  MIN_POW: '6',
  AUTH_REQUIRED: 'reads',
  MAX_CONNECTIONS: '3',
  RATE_CONNECTIONS_PER_IP: '1/h:8',
  RATE_BAN_AFTER: 'off',
};

describeRelay('a strict relay', { workers: 1, env: strict }, (relay) => {
  const user = author();
  const mined = (bits) =>
    user.sign(minePow({ pubkey: user.pubkey, kind: 1, created_at: now(), tags: [], content: '' }, bits));
  const find = (make, isWanted) => {
    for (let event = make(); ; event = make()) if (isWanted(event.id)) return event;
  };

  it('wants proof of work to write, and AUTH to read', async () => {
    const client = await relay().connect();
    expect((await information(relay())).limitation).toMatchObject({
      min_pow_difficulty: 6,
      restricted_writes: true,
      auth_required: false,
    });
    expect((await information(relay())).supported_nips).toContain(13);
    expect(await client.publish(find(user.sign, (id) => /^0[4-7]/.test(id)))).toEqual([
      false,
      'pow: difficulty 5 is less than 6',
    ]);
    const lucky = find(
      () => user.sign({ tags: [['nonce', '1', '2']] }),
      (id) => /^0[0-3]/.test(id),
    );
    expect(await client.publish(lucky)).toEqual(refused(/^pow: the committed target/));
    await client.store(
      mined(6),
      find(user.sign, (id) => /^0[23]/.test(id)),
    );
    await expect(client.query({})).rejects.toThrow(/^auth-required:/);
    expect(await (await signIn(client, author())).query({})).toHaveLength(2);
  });

  it('refuses connections when full, and ignores X-Forwarded-For from a peer that is no trusted proxy', async () => {
    const connect = () => connectFrom(relay(), someAddress());
    for (let count = 0; count < 3; count++) await eventually(connect);
    await expect(connect()).rejects.toThrow('503');
    relay().closeClients();
    await eventually(() => expect(connect().then((client) => client.close())).rejects.toThrow('429'));
    expect(relay().logs).toContain('set TRUSTED_PROXIES');
  });

  it('has no limits with RATE_LIMITS=off', async () => {
    await relay().crashAndRestart({ RATE_LIMITS: 'off', RATE_EVENTS_PER_PUBKEY: '1/h', MIN_POW: '0' });
    const clients = await Promise.all(Array.from({ length: 12 }, () => relay().connect()));
    for (const client of clients) await client.store(user.sign());
  });
});

const reserved = {
  ADMIN_PUBKEYS: admin.pubkey,
  PUBLISH_MEMBERS: 'false',
  AUTH_MAX_FUTURE: '30',
  RATE_LIMITS: 'on',
  RATE_EXEMPT_ALLOWED: 'false',
  RATE_EVENTS_PER_PUBKEY: '2/h',
};

describeRelay('a reserved relay', { workers: 1, env: reserved }, (relay) => {
  it('keeps its members to itself', async () => {
    await manage(relay(), 'addmember', author().pubkey);
    expect(await (await relay().connect()).query({ kinds: [8000, 13534] })).toEqual([]);
  });

  it('withdraws a member list that it published before', async () => {
    const members = async () => {
      const lists = await (await relay().connect()).query({ kinds: [13534] });
      return lists.flatMap(({ tags }) => tags.filter(([name]) => name === 'member'));
    };
    await relay().crashAndRestart({ PUBLISH_MEMBERS: 'true' });
    await eventually(async () => expect(await members()).toHaveLength(1));
    await relay().crashAndRestart({ PUBLISH_MEMBERS: 'false' });
    await eventually(async () => expect(await members()).toEqual([]));
  });

  it('refuses an AUTH from further ahead than AUTH_MAX_FUTURE', async () => {
    const client = await relay().connect();
    const challenge = await challengeOf(client);
    const ahead = (seconds) =>
      sendAuth(client, authEvent(author(), challenge, relay().url, { created_at: now() + seconds }));
    expect([(await ahead(120))[0], (await ahead(20))[0]]).toEqual([false, true]);
  });

  it('takes a Host with port 443 for the same relay, and answers an AUTH that is too large', async () => {
    const client = await relay().connect(relay().url, { headers: { Host: 'relay.example:443' } });
    const challenge = await challengeOf(client);
    const signed = (fields) => authEvent(author(), challenge, 'wss://relay.example', fields);
    expect(await sendAuth(client, signed({ content: 'x'.repeat(540_000) }))).toEqual(refused(/^invalid: .*bytes/));
    expect(await sendAuth(client, signed())).toEqual([true, '']);
  });

  it('takes the options of trends as text, as the command sends them', async () => {
    const { since, until } = await manage(relay(), 'trends', '{"duration":"7d"}');
    expect(Math.round((until - since) / 86400)).toBe(7);
  });

  it('limits admins too', async () => {
    const client = await relay().connect();
    await eventually(async () => expect(await client.publish(admin.sign())).toEqual(refused(/^rate-limited:/)));
  });
});

it.each([
  ['RATE_EVENTS_PER_IP', '0/s'],
  ['RATE_EVENTS_PER_IP', '20'],
  ['RATE_EVENTS_PER_KIND', '9-7=1/s'],
  ['TRUSTED_PROXIES', '10.0.0.0/33'],
  ['CLIENT_IP_HEADER', 'X-Real-IP, X-Forwarded-For'],
  ['CLIENT_IP_HEADER', 'HTTP_X_REAL_IP'],
  ['KEEP_EPHEMERAL_KINDS', '24133,4'],
  ['RATE_MAX_WAIT', '30s'],
  ['PRIVATE_KINDS', '4,dm'],
  ['AUTHOR_ONLY_KINDS', 'drafts'],
  ['RELAY_ALIASES', 'wss://a.example,b.onion'],
  ['ADMIN_PUBKEYS', 'npub1bad'],
])('refuses %s=%s', (name, value) => {
  expect(() => parseConfig({ [name]: value })).toThrow(`${name}: expected`);
});
