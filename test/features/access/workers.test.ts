// What a client cannot bring about: lost announcements, other origins and the passing of days. The validator, store
// and bus are the real ones, run in this process.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Registry } from 'prom-client';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { ban } from '../../../features/access/bans.ts';
import { JOURNAL, requestReload } from '../../../features/access/journal.ts';
import { addMethods, method } from '../../../features/access/management.ts';
import { text } from '../../../features/access/params.ts';
import { accessOf } from '../../../features/access/replica.ts';
import { validatorAccess } from '../../../features/access/validator/index.ts';
import { prune } from '../../../features/access/validator/pruning.ts';
import { loadVisibility } from '../../../features/access/visibility.ts';
import { PeerClocks } from '../../../lib/bus/peer-clocks.ts';
import { Requester } from '../../../lib/bus/requester.ts';
import { ThreadBus, ThreadHub } from '../../../lib/bus/threads/index.ts';
import { createLogger } from '../../../lib/log.ts';
import { migrateStore, openStore } from '../../../lib/store/open.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { startStorage } from '../../../services/storage/index.ts';
import { startValidator } from '../../../services/validator/index.ts';
import { author, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { admin } from './support.ts';

const DATA_DIR = mkdtempSync(join(tmpdir(), 'rookery-test-'));
const config = parseConfig({
  DATA_DIR,
  ADMIN_PUBKEYS: admin.pubkey,
  AUTH_REQUIRED: 'both',
  RATE_EVENTS_PER_PUBKEY: '1/h',
});
const log = createLogger('silent', 'test');
const hub = new ThreadHub({ maxDepth: 1000 });
const contexts = [];
let store = null;
let services = [];
let gateway = null;
let rules = null;

/** A worker whose announcements are all lost. */
async function workerContext(role, extras) {
  const bus = Object.assign(new ThreadBus(hub.join(role)), { publish: async () => {} });
  contexts.push({
    role,
    name: role,
    config,
    log,
    bus,
    requester: await Requester.open(bus),
    peerClocks: new PeerClocks(),
    registry: new Registry(),
    ...extras,
  });
  return contexts.at(-1);
}

async function call(name, ...params) {
  const caller = { admin: admin.pubkey, signature: randomHex(64), signedAt: now() };
  return (await gateway.requester.call('access.manage', { method: name, params, caller })).result;
}

beforeAll(async () => {
  await migrateStore(config, log);
  store = await openStore(config, log);
  const extension = async (context) =>
    addMethods(context, { shout: method('write', { word: text(9) }, ({ word }) => `${word}!`) });
  services = [
    await startValidator(await workerContext('validator', { store }), [validatorAccess, extension]),
    await startStorage(await workerContext('storage', { store }), []),
  ];
  gateway = await workerContext('gateway');
  rules = (await accessOf(gateway)).rules;
});

afterAll(async () => {
  (await accessOf(gateway)).stop();
  for (const service of services) await service.stop();
  for (const { bus, requester } of contexts) {
    requester.close();
    await bus.close();
  }
  await store.close();
  rmSync(DATA_DIR, { recursive: true });
});

it('brings a change to a gateway that hears no announcement', async () => {
  await eventually(() => expect(rules.tables.meta.has('self')).toBe(true));
  const { pubkey } = author();
  await call('banpubkey', pubkey);
  await eventually(() => expect(rules.isBanned(pubkey)).toBe(true));
  expect((await loadVisibility(store, config)).bannedAuthors.has(pubkey)).toBe(true);
  await call('unbanpubkey', pubkey);
  await eventually(() => expect(rules.isBanned(pubkey)).toBe(false));
});

it('loads lists of many pages that were copied into the store', async () => {
  const entries = Array.from({ length: 4500 }, () => ({ key: randomHex(), value: { reason: '', at: now() } }));
  await store.state.put('access.bannedEvents', entries);
  await requestReload(store.state);
  await eventually(() => expect(rules.visibilityFor([]).bannedIds.size).toBe(4500));
});

it("never hands a gateway the relay's key", async () => {
  await expect(gateway.requester.call('access.list', { collection: 'access.secrets' })).rejects.toThrow(/^restricted:/);
});

it('lets an import carry anything, and holds other relays to the lists', async () => {
  const [user, banned] = [author(), author()];
  await call('banpubkey', banned.pubkey);
  const outcomes = async (origin) => {
    const source = { origin, address: 'elsewhere', keys: [], relayUrl: 'ws://localhost' };
    const events = [user.sign(), user.sign(), user.sign({ tags: [['-']] }), banned.sign()];
    const answers = await Promise.all(events.map((event) => gateway.requester.submit(event, source)));
    return answers.map(({ reason }) => reason.split(':')[0]);
  };
  expect(await outcomes('import')).toEqual(['', '', '', '']);
  for (const origin of ['sync', 'mirror', 'backfill'])
    expect(await outcomes(origin)).toEqual(['', '', 'restricted', 'blocked']);
  expect(await outcomes('client')).toEqual(['auth-required', 'auth-required', 'auth-required', 'blocked']);
});

it('takes one join or leave request of a key at a time', async () => {
  const user = author();
  const source = { origin: 'client', address: '192.0.2.1', keys: [user.pubkey], relayUrl: 'ws://localhost' };
  await call('allowpubkey', user.pubkey);
  onTestFinished(() => call('unallowpubkey', user.pubkey));
  const requests = [1, 2].map(() => user.sign({ kind: 28936, tags: [['-']] }));
  const answers = await Promise.all(requests.map((event) => gateway.requester.submit(event, source)));
  expect(answers.map(({ reason }) => reason.split(':')[0])).toEqual(['duplicate', 'rate-limited']);
});

it('never shortens a ban automatically, nor bans an admin', async () => {
  const { pubkey } = author();
  const impose = (target, seconds) =>
    ban(gateway, { target: { pubkey: target }, reason: 'strikes', by: 'policy', seconds });
  const entryOf = async (target) => (await call('listbannedpubkeys')).find((entry) => entry.pubkey === target);
  await impose(pubkey, 5000);
  await impose(pubkey, 10);
  expect((await entryOf(pubkey)).until).toBeGreaterThan(now() + 4000);
  await impose(pubkey);
  await impose(pubkey, 9000);
  expect(await entryOf(pubkey)).toEqual({ pubkey, reason: 'strikes' });
  await impose(admin.pubkey);
  expect(await entryOf(admin.pubkey)).toBeUndefined();
});

it("lists and audits another feature's method", async () => {
  expect(await call('supportedmethods')).toContain('shout');
  expect(await call('shout', 'caw')).toBe('caw!');
  expect(await call('listauditlog', 1)).toMatchObject([{ by: admin.pubkey, method: 'shout', params: ['caw'] }]);
});

it('prunes what has run out, and nothing else', async () => {
  await call('blockip', '192.0.2.1', '', 3600);
  await call('blockip', '192.0.2.2');
  await call('createinvite');
  await call('createsession');
  const sizes = async () => {
    const names = ['blockedIps', 'invites', 'sessions', 'seenCalls', 'audit'];
    return Promise.all(names.map(async (name) => (await store.state.list(`access.${name}`)).length));
  };
  const before = await sizes();
  await prune(contexts[0], now());
  expect(await sizes()).toEqual(before);
  await prune(contexts[0], now() + 366 * 86400);
  expect(await sizes()).toEqual([1, 0, 0, 0, 0]);
  expect(await store.state.list(JOURNAL)).not.toEqual([]);
});

it('refuses lists in a newer format', async () => {
  await store.state.put('access.meta', [{ key: 'format', value: '2' }]);
  onTestFinished(() => store.state.put('access.meta', [{ key: 'format', value: '1' }]));
  await expect(loadVisibility(store, config)).rejects.toThrow('format 2');
});
