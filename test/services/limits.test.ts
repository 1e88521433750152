import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { TestClient } from '../support/client.ts';
import { author, idsOf, now, settle } from '../support/events.ts';
import { describeRelay, eventually } from '../support/relay.ts';

const env = {
  MAX_LIMIT: '200',
  DEFAULT_LIMIT: '200',
  MAX_BACKLOG_BYTES: String(4 * 1024 * 1024),
  MAX_RESULT_BYTES: String(14 * 1024 * 1024),
  SLOW_READER_TIMEOUT: '4',
  IDLE_TIMEOUT: '8',
  // The relay's own pings must not keep a dead socket open.
  PING_INTERVAL: '1',
  BROADCAST_MAX_AGE: '0',
  EOSE_HINTS: 'always',
};
const BULK = 'x'.repeat(200_000);

describeRelay('limits', { workers: 1, env, targets: ['embedded', 'embedded-ws', 'cluster'] }, (relay) => {
  const key = author();
  const large = Array.from({ length: 90 }, (_, age) => key.sign({ kind: 4242, created_at: 5000 - age, content: BULK }));
  const dropped = async (reason) => {
    const metrics = await (await fetch(`${relay().httpUrl}/metrics`)).text();
    expect(metrics).toContain(`nostr_connections_dropped_total{reason="${reason}"} 1`);
  };
  let silent = null;
  let pinged = null;

  beforeAll(async () => {
    // These two wait out the idle time while the other tests run.
    silent = await TestClient.connect(relay().url, { autoPong: false });
    pinged = await TestClient.connect(relay().url);
    const writer = await relay().connect();
    for (let start = 0; start < large.length; start += 10) await writer.store(...large.slice(start, start + 10));
  });

  test('a large result is paced to a reader that pauses', async () => {
    const reader = await relay().connect();
    reader.socket.pause();
    const answer = reader.subscribe('large', { authors: [key.pubkey], limit: 60 });
    await sleep(300);
    reader.socket.resume();
    expect(idsOf((await answer).events)).toEqual(idsOf(large.slice(0, 60)));
  });

  test('a result stops at MAX_RESULT_BYTES and says that there is more', async () => {
    const { events, hints } = await (await relay().connect()).subscribe('all', { authors: [key.pubkey] });
    expect(events.length).toBeGreaterThan(60);
    expect(events.length).toBeLessThan(80);
    expect(idsOf(events)).toEqual(idsOf(large.slice(0, events.length)));
    expect(hints).toEqual(['more']);
  });

  test('a reader that stops reading is dropped', async () => {
    const reader = await relay().connect();
    reader.socket.pause();
    reader.send('REQ', 'large', { authors: [key.pubkey] });
    // It keeps talking, so that only its reading is at fault.
    const pings = setInterval(() => reader.socket.ping(), 500);
    await eventually(() => dropped('stalled'), 30_000).finally(() => clearInterval(pings));
  });

  test('a reader that falls too far behind live events is dropped, and others are served', async () => {
    const sender = author();
    const [slow, writer] = [await relay().connect(), await relay().connect()];
    await Promise.all(
      Array.from({ length: 20 }, (_, index) => slow.subscribe(`s${index}`, { authors: [sender.pubkey] })),
    );
    slow.socket.pause();
    for (let count = 0; count < 8; count++) await writer.store(sender.sign({ kind: 20001, content: BULK + count }));
    await eventually(() => dropped('backlog'));
  });

  test('a client that pings and never reads is dropped', async () => {
    const client = await relay().connect();
    client.socket.pause();
    const payload = Buffer.alloc(125);
    for (let round = 0; round < 60 && client.socket.readyState === client.socket.OPEN; round++) {
      for (let count = 0; count < 5000; count++) client.socket.ping(payload);
      await new Promise((resolve) => client.socket.ping(payload, true, resolve));
    }
    let pongs = 0;
    client.socket.on('pong', () => pongs++).resume();
    expect(await client.closed).toBe(1006);
    expect(pongs).toBeLessThan(250_000);
  });

  test('limit is clamped to MAX_LIMIT', async () => {
    const { writer, reader } = await relay().pair();
    const many = author();
    await writer.store(...Array.from({ length: 201 }, () => many.sign({ kind: 7 })));
    const { events, hints } = await reader.subscribe(crypto.randomUUID(), { authors: [many.pubkey], limit: 5000 });
    expect([events.length, hints]).toEqual([200, ['more']]);
  });

  test('open filters are limited in size', async () => {
    const client = await relay().connect();
    const filter = { ids: [], '#t': ['x'.repeat(500_000)] };
    const answers = [];
    for (let index = 0; index < 9; index++) answers.push((await client.subscribe(`s${index}`, filter)).closed);
    expect(answers).toEqual([...Array(8).fill(undefined), expect.stringMatching(/^rate-limited: .*too large/)]);
    const short = { ids: [], '#t': Array.from({ length: 50_000 }, (_, index) => index.toString(36)) };
    expect((await (await relay().connect()).subscribe('s', short)).closed).toMatch(/^rate-limited: .*too large/);
  });

  test('with BROADCAST_MAX_AGE=0 old events go live', async () => {
    const { writer, reader } = await relay().pair();
    const events = [1, 20001].map((kind) => author().sign({ kind, created_at: now() - 86_400 }));
    await reader.subscribe('live', { ids: idsOf(events) });
    for (const event of events) await writer.store(event);
    await settle(writer, reader);
    expect(reader.received('live')).toEqual(events);
  });

  test('a socket that answers no ping is dropped, and one that does is kept', async () => {
    expect(await silent.closed).toBe(1006);
    expect(await pinged.query({ ids: [] })).toEqual([]);
    pinged.close();
  });
});
