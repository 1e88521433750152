// The outbound client and sync's paging, against a relay without NIP-77.
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { Pump } from '../../../features/transfer/pump.ts';
import { writeRelaysOf } from '../../../features/transfer/storage/history.ts';
import { Sync } from '../../../features/transfer/sync.ts';
import { describeProgress, Progress } from '../../../lib/cli/progress.ts';
import { Peer } from '../../../lib/client/peer.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { idsOf, randomHex } from '../../support/events.ts';
import { SimpleRelay } from './simple-relay.ts';

let relay = null;
beforeEach(async () => {
  relay = await SimpleRelay.start({ cap: 25 });
});
afterEach(() => relay.stop());

const many = (count, fieldsOf) =>
  Array.from({ length: count }, (_, index) => ({
    id: randomHex(),
    pubkey: randomHex(),
    created_at: 1000,
    kind: 1,
    tags: [],
    content: '',
    sig: randomHex(64),
    ...fieldsOf(index),
  }));

async function pull(filter = {}, timeout = 20_000) {
  const [ids, notices] = [[], []];
  const sync = new Sync({
    filter,
    dir: 'down',
    rateLimitPause: 10,
    connect: () => Peer.connect(relay.url, { timeout }),
    store: { async *scan() {} },
    visibility: SEE_ALL,
    write: async (json) => ({ accepted: ids.push(JSON.parse(json).id) > 0, reason: '' }),
    onNotice: (notice) => notices.push(notice),
    onRefusal: (notice) => notices.push(notice),
  });
  await sync.run();
  return { ids: ids.sort(), notices, isComplete: sync.isComplete };
}

describe('sync without NIP-77', () => {
  test.each(['notice', 'hang up', 'silence'])('gets each event once when the answer is: %s', async (onUnknown) => {
    // Pages of 25 end in the middle of seconds of 7.
    const events = many(120, (index) => ({ created_at: 1000 + Math.floor(index / 7) }));
    Object.assign(relay, { onUnknown }).add(...events);
    const result = await pull({}, onUnknown === 'silence' ? 4000 : undefined);
    expect(result).toMatchObject({ ids: idsOf(events).sort(), isComplete: true });
  });

  test('reads a second that holds more than a page', async () => {
    const events = many(620, (index) => ({ created_at: index < 600 ? 1000 : 990 + index - 600 }));
    Object.assign(relay, { cap: 10_000 }).add(...events);
    expect(await pull()).toMatchObject({ ids: idsOf(events).sort(), isComplete: true });
  });

  test("reads a second that holds more than the relay's cap, by kind or by the filter's authors", async () => {
    const authors = [randomHex(), randomHex(), randomHex()];
    const events = many(60, (index) => ({ kind: [1, 7, 30023][index % 3], pubkey: authors[Math.floor(index / 20)] }));
    relay.add(...events);
    expect(await pull()).toMatchObject({ ids: idsOf(events).sort(), isComplete: true });
    expect(await pull({ authors })).toMatchObject({ ids: idsOf(events).sort(), isComplete: true });
  });

  test('says so where no filter can reach all of a second, and reads on', async () => {
    const older = many(3, () => ({ created_at: 5 }));
    relay.add(...many(40, () => ({})), ...older);
    const { ids, notices, isComplete } = await pull({ kinds: [1] });
    expect(isComplete).toBe(false);
    expect(notices.at(-1)).toMatch(/created_at 1000/);
    expect(ids).toEqual(expect.arrayContaining(idsOf(older)));
  });

  test('an & list is applied here, before the limit', async () => {
    const tagsOf = (index) => ['a', ...(index % 30 === 29 ? ['b'] : [])].map((value) => ['t', value]);
    const events = many(120, (index) => ({ created_at: 2000 - index, tags: tagsOf(index) }));
    relay.add(...events);
    expect((await pull({ '&t': ['a', 'b'], limit: 3 })).ids).toEqual(
      idsOf([29, 59, 89].map((at) => events[at])).sort(),
    );
  });

  test('says which private kinds a peer refuses, and is incomplete if the filter names them', async () => {
    const note = many(1, () => ({}));
    relay.add(...note);
    relay.refuse = ([verb, , filter]) =>
      verb === 'REQ' && filter.kinds?.[0] === 4 ? 'auth-required: who?' : undefined;
    const notices = expect.arrayContaining([expect.stringMatching(/private events of kind 4.*auth-required: who/)]);
    expect(await pull()).toEqual({ ids: idsOf(note), notices, isComplete: true });
    expect(await pull({ kinds: [1, 4] })).toEqual({ ids: idsOf(note), notices, isComplete: false });
  });

  test('a limit takes the newest events', async () => {
    const events = many(60, (index) => ({ created_at: 2000 - index }));
    relay.add(...events);
    expect((await pull({ limit: 40 })).ids).toEqual(idsOf(events.slice(0, 40)).sort());
  });

  test('waits when rate-limited, and fails with the reason when refused', async () => {
    relay.add(...many(1, () => ({})));
    let refusals = 2;
    relay.refuse = ([verb]) => (verb === 'REQ' && refusals-- > 0 ? 'rate-limited: slow down' : undefined);
    expect((await pull()).ids).toHaveLength(1);
    relay.refuse = () => 'restricted: members only';
    await expect(pull()).rejects.toThrow(/refused the request: restricted: members only/);
  });
});

describe('the outbound client', () => {
  test('drops events that are malformed or were not asked for', async () => {
    const [wanted, other] = many(2, (index) => ({ kind: index }));
    relay.query = () => [wanted, wanted, other, { id: 'x' }, null];
    const peer = await Peer.connect(relay.url, { timeout: 20_000 });
    expect((await peer.query({ kinds: [0] })).events).toEqual([JSON.stringify(wanted)]);
    peer.close();
  });

  test('ends a request that brings too much', async () => {
    relay.add(...many(20, () => ({})));
    const peer = await Peer.connect(relay.url, { timeout: 20_000, maxPageBytes: 2000 });
    await expect(peer.query({})).rejects.toThrow(/too much/);
    peer.close();
  });

  test("keeps back an event over the peer's size limit, and goes on", async () => {
    relay.information = { limitation: { max_message_length: 1000 } };
    const events = many(2, (index) => ({ content: 'x'.repeat(index === 0 ? 1000 : 1) }));
    const peer = await Peer.connect(relay.url, { timeout: 20_000, heedsSizeLimit: true });
    const answers = await Promise.all(events.map((event) => peer.publish(JSON.stringify(event))));
    expect(answers.map(({ reason }) => reason)).toEqual([expect.stringMatching(/^blocked: .*1000 bytes/), '']);
    expect([...relay.events.keys()]).toEqual([events[1].id]);
    peer.close();
  });

  test('takes a NOTICE in place of an OK for a refusal', async () => {
    relay.refuse = () => 'NOTICE bad event';
    const peer = await Peer.connect(relay.url, { timeout: 3000 });
    const reason = 'blocked: no OK came; the last notice: bad event';
    expect(await peer.offer(JSON.stringify(many(1, () => ({}))[0]))).toEqual({ accepted: false, reason });
    peer.close();
  });

  test('takes one NOTICE for no more than one refusal', async () => {
    const peer = await Peer.connect(relay.url, { timeout: 3000 });
    const send = peer.connection.socket.send.bind(peer.connection.socket);
    relay.refuse = () => 'NOTICE slow down';
    const answers = many(2, () => ({})).map((event, index) => {
      // The second is lost on its way.
      peer.connection.socket.send = index === 0 ? send : () => {};
      return peer.offer(JSON.stringify(event));
    });
    expect((await Promise.allSettled(answers)).map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    peer.close();
  });

  test('requests that share an allowance use it up together', async () => {
    relay.add(...many(4, () => ({})));
    const peer = await Peer.connect(relay.url, { timeout: 20_000 });
    const allowance = { bytes: 2000 };
    expect((await peer.query({}, allowance)).events).toHaveLength(4);
    await expect(peer.query({}, allowance)).rejects.toThrow(/too much/);
    peer.close();
  });

  test('notices by its pings that a peer is dead', async () => {
    const peer = await Peer.connect(relay.url, { timeout: 700 });
    relay.freeze();
    expect((await peer.closed).message).toMatch(/does not answer/);
  });

  test('names a peer that is down without its credentials', async () => {
    await relay.stop();
    const url = `ws://user:hunter2@127.0.0.1:${relay.port}/?token=hunter2`;
    const error = await Peer.connect(url, { timeout: 20_000 }).catch((failure) => failure);
    expect(error.message).toMatch(`${relay.url}: connect ECONNREFUSED`);
    expect(error.message).not.toMatch('hunter2');
  });

  test.each(['127.0.0.1', 'localhost'])('does not dial %s for a stranger', async (host) => {
    const connecting = Peer.connect(`ws://${host}:${relay.port}`, { timeout: 20_000, publicOnly: true });
    await expect(connecting).rejects.toThrow(/not a public address/);
    expect(relay.connections).toBe(0);
  });
});

test('a pump keeps to its window, and tries again when told to wait', async () => {
  let [open, most, refusals] = [0, 0, 5];
  const outcomes = [];
  const write = async () => {
    most = Math.max(most, ++open);
    await new Promise(setImmediate);
    open--;
    return refusals-- > 0 ? { accepted: false, reason: 'rate-limited: wait' } : { accepted: true, reason: '' };
  };
  const startedAt = Date.now();
  const pump = new Pump({ write, window: 4, rateLimitPause: 500 });
  for (let count = 0; count < 30; count++) await pump.add('{}', (outcome) => outcomes.push(outcome));
  await pump.drain();
  expect([most, outcomes]).toEqual([4, Array(30).fill('stored')]);
  expect(Date.now() - startedAt).toBeGreaterThan(950);
});

test('progress shows the rate and the time left, on a terminal only', async () => {
  expect(describeProgress(30_000, 30, 0.25)).toBe('30,000 events, 1,000/s, 25%, 1 min 30 s left');
  expect(describeProgress(10, 2, Number.NaN)).toBe('10 events, 5/s');
  const written = { true: '', false: '' };
  const shown = [true, false].map(
    (isTTY) => new Progress('Importing', () => ({ events: 1 }), { isTTY, write: (text) => (written[isTTY] += text) }),
  );
  await expect.poll(() => written.true, { timeout: 10_000 }).toMatch('Importing: 1 events');
  for (const progress of shown) {
    progress.stop();
    progress.say('a peer said \x1b[2J');
  }
  expect(written.false).toBe('a peer said \\u001b[2J\n');
});

test('MIRRORS takes URLs or JSON, and refuses what it would have to ignore', () => {
  const mirrorsOf = (value) => parseConfig({ MIRRORS: value }).MIRRORS;
  expect(mirrorsOf('wss://a.example, wss://b.example').at(1)).toEqual({
    url: 'wss://b.example',
    dir: 'down',
    filter: {},
  });
  const mirror = { url: 'wss://a.example', dir: 'both', filter: { kinds: [1] } };
  expect(mirrorsOf(JSON.stringify([mirror]))).toEqual([mirror]);
  for (const change of [{ dir: 'sideways' }, { direction: 'up' }, { filter: { limit: 1 } }, { url: 'a.example' }]) {
    expect(() => mirrorsOf(JSON.stringify([{ ...mirror, ...change }]))).toThrow(/^MIRRORS: expected/);
  }
});

test("backfill reads at most five of an author's write relays, and never this one", () => {
  const tags = [
    ['r', 'wss://own.example/'],
    ['r', 'wss://inbox.example', 'read'],
    ['r', 'https://web.example'],
    ['r'],
    ['r', 'wss://a.example/', 'write'],
    ...[...'abcdefg'].map((name) => ['r', `wss://${name}.example`]),
  ];
  expect(writeRelaysOf({ tags }, 'wss://own.example')).toEqual([...'abcde'].map((name) => `wss://${name}.example`));
});
