import { once } from 'node:events';
import { Agent, get, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { author } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';

export const RELAY_INFORMATION = {
  RELAY_NAME: 'Test "rookery" ✓',
  RELAY_CONTACT: 'mailto:relay@example.com',
  RELAY_SOFTWARE: 'https://example.com/rookery',
};

/** What a client must get alike from the relay itself and through a proxy. */
export function publicRoutes(relay) {
  test.each(['application/nostr+json', 'text/html, Application/Nostr+JSON;q=0.9, */*'])(
    'NIP-11 for Accept: %s',
    async (accept) => {
      const response = await fetch(relay().httpUrl, { headers: { accept } });
      expect(Object.fromEntries(response.headers)).toMatchObject({
        'content-type': 'application/nostr+json',
        'access-control-allow-origin': '*',
        'access-control-allow-headers': expect.any(String),
        'access-control-allow-methods': expect.stringContaining('GET'),
      });
      expect(await response.json()).toMatchObject({
        name: 'Test "rookery" ✓',
        contact: 'mailto:relay@example.com',
        software: 'https://example.com/rookery',
        self: expect.stringMatching(/^[0-9a-f]{64}$/),
        supported_nips: expect.arrayContaining([1, 9, 11, 17, 40, 45, 67, 91]),
        limitation: {
          max_message_length: 524288,
          max_event_tags: 10000,
          max_subscriptions: 300,
          max_subid_length: 256,
          max_limit: 5000,
          default_limit: 500,
          created_at_upper_limit: 900,
          auth_required: false,
        },
      });
    },
  );

  test('a preflight is allowed, and other requests get a plain answer', async () => {
    const { httpUrl } = relay();
    const preflight = await fetch(httpUrl, { method: 'OPTIONS' });
    expect([preflight.status, preflight.headers.get('access-control-allow-origin')]).toEqual([204, '*']);
    expect((await fetch(httpUrl, { method: 'HEAD' })).status).toBe(200);
    expect((await fetch(`${httpUrl}/missing`)).status).toBe(404);
    expect((await fetch(httpUrl, { method: 'PUT', body: 'x' })).status).toBe(405);
    expect((await fetch(httpUrl, { method: 'POST', body: 'x'.repeat(524_289) })).status).toBe(413);
  });

  test('the relay is at one path', async () => {
    const headers = { accept: 'application/nostr+json' };
    await expect(relay().connect(`${relay().url}/elsewhere`)).rejects.toThrow('404');
    expect((await fetch(`${relay().httpUrl}/elsewhere`, { headers })).status).toBe(404);
    expect(await (await relay().connect(`${relay().url}//?from=test`)).query({ ids: [] })).toEqual([]);
  });

  test('a request that offers HTTP/2 is answered as it is', async () => {
    const offer = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': '' };
    const asked = get(relay().httpUrl, { headers: { ...offer, accept: 'application/nostr+json' } });
    const [response] = await once(asked, 'response');
    expect(JSON.parse(Buffer.concat(await response.toArray())).supported_nips).toContain(11);
  });

  test.each([
    ['OPTIONS', '/', 204],
    ['GET', '/assets/style.css', 304],
  ])('%s %s gets a %i with no length, and the connection serves on', async (method, path, status) => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const ask = async (options) => {
      const [response] = await once(request(relay().httpUrl + path, { agent, ...options }).end(), 'response');
      return Object.assign(response, { body: Buffer.concat(await response.toArray()) });
    };
    const first = await ask();
    const empty = await ask({ method, headers: { 'if-none-match': first.headers.etag ?? '' } });
    expect([empty.statusCode, empty.headers['content-length'], empty.headers['transfer-encoding']]).toEqual([
      status,
      undefined,
      undefined,
    ]);
    expect((await ask({ method: 'HEAD' })).headers['content-length']).toBe(String(first.body.length));
    expect((await ask()).body).toEqual(first.body);
  });
}

export function http(relay, target) {
  publicRoutes(relay);

  test('/health reports the mode, dependencies and queues', async () => {
    const response = await eventually(async () => {
      const answer = await fetch(`${relay().httpUrl}/health`);
      expect(answer.status).toBe(200);
      return answer;
    });
    const queue = { depth: expect.any(Number), age: expect.any(Number) };
    expect(await response.json()).toMatchObject({
      status: 'ok',
      mode: target === 'cluster' ? 'cluster' : 'embedded',
      dependencies: {
        bus: { ok: true },
        store: { ok: true, engine: expect.stringMatching(target === 'cluster' ? /OpenSearch/ : /SQLite/) },
        storage: { ok: true },
      },
      queues: { events: queue, verified: queue, queries: queue },
    });
  });

  test('/metrics follows what happens', async () => {
    const ports = relay().processes.flatMap(({ output }) => /metricsPort (\d+)/.exec(output.stdout)?.[1] ?? []);
    const urls = [relay().httpUrl, ...ports.map((port) => `http://127.0.0.1:${port}`)];
    const scrape = async () =>
      (await Promise.all(urls.map(async (url) => (await fetch(`${url}/metrics`)).text()))).join('');
    const total = (text, series) =>
      text
        .split('\n')
        .reduce((sum, line) => sum + (line.startsWith(`${series} `) ? Number(line.split(' ').at(-1)) : 0), 0);

    const before = await scrape();
    const client = await relay().connect();
    const event = author().sign({ kind: 1111 });
    await client.store(event);
    await client.publish({ ...event, content: 'forged' });
    await client.subscribe('open', { authors: [event.pubkey] });
    const after = await scrape();

    for (const series of [
      'nostr_events_total{outcome="stored",kind="1111"}',
      'nostr_events_total{outcome="invalid",kind="1111"}',
      'nostr_queries_total{verb="REQ",outcome="ok"}',
      'nostr_connections_opened_total',
      'nostr_stage_duration_seconds_count{stage="read"}',
      'nostr_stage_duration_seconds_count{stage="commit"}',
      'nostr_batch_size_count{queue="verified"}',
    ]) {
      expect(total(after, series) - total(before, series), series).toBe(1);
    }
    for (const gauge of ['nostr_connections', 'nostr_subscriptions']) expect(total(after, gauge)).toBeGreaterThan(0);
    for (const series of ['nostr_queue_depth{queue="events"}', 'nostr_queue_age_seconds{queue="verified"}']) {
      expect(after).toContain(series);
    }
  });
}
