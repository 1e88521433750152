import { afterEach, describe, expect, test, vi } from 'vitest';
import { fetchJson } from '../../../lib/client/fetch-json.ts';
import { randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { judgeBy, note, serve } from './support.ts';

const [alice, bob] = [randomHex(), randomHex()];
const FAILED = 'error: the relay could not check this event, try again';
afterEach(() => vi.unstubAllEnvs());

describe('outbound look-ups', () => {
  const limits = { namedBy: 'operator', maxBytes: 100, timeout: 10_000 };

  test('are limited in size and time, and follow no redirect', async () => {
    const answers = {
      '/big': [200, `"${'x'.repeat(200)}"`],
      '/moved': [302, '', { location: '/fine' }],
      '/html': [200, '<p>'],
      '/fine': [200, '\ufeff1'],
    };
    const { url, requests } = await serve((request) => answers[request.url]);
    await expect(fetchJson(`${url}/big`, limits)).rejects.toThrow('more than 100 bytes');
    await expect(fetchJson(`${url}/moved`, limits)).rejects.toThrow('redirects are not followed');
    await expect(fetchJson(`${url}/html`, limits)).rejects.toThrow('did not answer with JSON');
    await expect(fetchJson(`${url}/hang`, { ...limits, timeout: 50 })).rejects.toThrow('did not answer in 50 ms');
    expect(requests.map((request) => request.url)).not.toContain('/fine');
    expect(await fetchJson(`${url}/fine`, limits)).toBe(1);
  });

  test('leave room for another client while those for one hang', async () => {
    const { url } = await serve((request) => (request.url === '/fine' ? [200, 1] : undefined));
    const lookUp = (path, forClient) => fetchJson(url + path, { ...limits, forClient });
    for (let count = 0; count < 128; count++) lookUp('/hang', '192.0.2.1').catch(() => {});
    await expect(lookUp('/fine', '192.0.2.1')).rejects.toThrow('too many look-ups');
    expect(await lookUp('/fine', '192.0.2.2')).toBe(1);
  });

  test("never reach a private address on a stranger's word", async () => {
    const { url, requests } = await serve(() => [200, {}]);
    for (const address of [url, url.replace('127.0.0.1', 'localhost')]) {
      await expect(fetchJson(address, { ...limits, namedBy: 'stranger' })).rejects.toThrow('not a public address');
    }
    expect(requests).toEqual([]);
  });
});

describe('NIP-05', () => {
  const profile = (pubkey, nip05) => ({ kind: 0, pubkey, content: JSON.stringify({ nip05 }) });

  test('nip05 verifies the address in the profile, once', async () => {
    const { url, requests } = await serve(() => [200, { names: { alice } }]);
    const stored = [note(profile(alice, 'Alice@Example.test')), note(profile(bob, 'alice@example.test'))];
    const judge = await judgeBy(
      [{ nip05: { allow: 'example.test', deny: 'bad.example.test', servers: { 'example.test': url } } }],
      { stored },
    );
    expect(await Promise.all([judge({ pubkey: alice }), judge({ pubkey: alice }), judge(stored[0])])).toEqual([
      '',
      '',
      '',
    ]);
    expect(requests.map((request) => request.url)).toEqual(['/.well-known/nostr.json?name=alice']);
    expect(await judge({ pubkey: bob })).toBe('blocked: alice@example.test could not be verified');
    expect(await judge({})).toMatch(/publish a profile/);
    for (const site of ['a.bad.example.test', 'notexample.test'])
      expect(await judge(profile(bob, `b@${site}`))).toMatch(/not accepted here/);
    for (const address of [
      `a@${url.slice(7)}`,
      'a@127.0.0.1',
      'a@localhost',
      'a@example.test/x',
      'a&b@example.test',
      5,
    ]) {
      expect(await judge(profile(bob, address))).toMatch(/publish a profile/);
    }
    expect(requests).toHaveLength(2);
  });

  test('domain_users takes every name, and keeps the last list through an outage', async () => {
    let answer = [200, { names: { alice: alice.toUpperCase() } }];
    const { url, requests } = await serve(() => answer);
    const judge = await judgeBy([{ domain_users: { domain: url, refresh: '20ms' } }]);
    expect(await judge({ pubkey: alice })).toBe('');
    expect(await judge({ pubkey: bob })).toMatch(/^restricted/);
    expect(requests[0].url).toBe('/.well-known/nostr.json');
    answer = [500, ''];
    requests.length = 0;
    await eventually(() => expect(requests.length).toBeGreaterThan(1));
    expect(await judge({ pubkey: alice })).toBe('');
    answer = [200, { names: { bob } }];
    await eventually(async () => expect(await judge({ pubkey: bob })).toBe(''));
  });
});

describe('moderation', () => {
  const apiError = (status, type, code, headers) => [
    status,
    { error: { message: 'Incorrect API key provided: sk-wrong', type, param: null, code } },
    headers,
  ];

  function endpoint({ method, headers, body }) {
    if (headers.authorization === 'Bearer sk-wrong') return apiError(401, 'invalid_request_error', 'invalid_api_key');
    if (method !== 'POST' || headers['content-type'] !== 'application/json')
      return apiError(400, 'invalid_request_error', null);
    const { input } = JSON.parse(body);
    if (input === 'hang') return undefined;
    if (input === 'limit') return apiError(429, 'requests', 'rate_limit_exceeded', { 'retry-after': '30' });
    if (input === 'broken') return apiError(500, 'server_error', null);
    if (input === 'empty') return [200, { results: [] }];
    const violence = input === 'violent' ? 0.9 : input === 'rough' ? 0.4 : 1e-6;
    const result = {
      flagged: violence > 0.5,
      categories: { violence: violence > 0.5, hate: false, illicit: null },
      category_scores: { violence, hate: 0.01 },
      category_applied_input_types: { violence: ['text'] },
    };
    return [200, { id: 'modr-1', model: 'omni-moderation-latest', results: [result] }];
  }

  test('sends the key and model, caches, and asks only about text kinds', async () => {
    vi.stubEnv('MODERATION_KEY', 'sk-right');
    const { url, requests } = await serve(endpoint);
    const judge = await judgeBy([{ moderation: { url, api_key_env: 'MODERATION_KEY', model: 'm' } }]);
    for (const _ of [1, 2]) expect(await judge({ content: 'violent' })).toMatch(/^blocked/);
    for (const fields of [{ content: 'rough' }, { content: ' ' }, { kind: 4, content: 'violent' }])
      expect(await judge(fields)).toBe('');
    expect(requests).toHaveLength(2);
    expect(requests[0]).toMatchObject({
      headers: { authorization: 'Bearer sk-right' },
      body: '{"input":"violent","model":"m"}',
    });
  });

  test("categories and thresholds replace the endpoint's flag, and OpenAI's key stays with OpenAI", async () => {
    vi.stubEnv('OPENAI_API_KEY', 'sk-right');
    const { url, requests } = await serve(endpoint);
    expect(await (await judgeBy([{ moderation: { url, categories: 'hate' } }]))({ content: 'violent' })).toBe('');
    expect(await (await judgeBy([{ moderation: { url, categories: 'violence' } }]))({ content: 'violent' })).toMatch(
      /^blocked/,
    );
    expect(
      await (await judgeBy([{ moderation: { url, thresholds: { violence: 0.3 } } }]))({ content: 'rough' }),
    ).toMatch(/^blocked/);
    expect(requests[0].headers.authorization).toBeUndefined();
  });

  test.each([{ categories: 'violent' }, { thresholds: { violent: 0.5 } }])('%j fails, by name', async (misspelt) => {
    const judge = await judgeBy([{ moderation: { url: (await serve(endpoint)).url, ...misspelt } }]);
    expect(await judge({ content: 'violent' })).toBe(FAILED);
    expect(judge.observed[0].detail).toMatch('has no category violent');
  });

  test('errors fail the rule without quoting the key, and 429 starts a pause', async () => {
    vi.stubEnv('MODERATION_KEY', 'sk-wrong');
    const { url, requests } = await serve(endpoint);
    const unauthorized = await judgeBy([{ moderation: { url, api_key_env: 'MODERATION_KEY' } }]);
    expect(await unauthorized({ content: 'fine' })).toBe(FAILED);
    expect(unauthorized.observed[0].detail).toMatch(/answered 401$/);
    const judge = await judgeBy([{ moderation: { url } }]);
    for (const content of ['broken', 'empty', 'limit', 'fine']) expect(await judge({ content })).toBe(FAILED);
    expect(requests).toHaveLength(4);
    await expect(judgeBy([{ moderation: { url, api_key_env: 'NO_SUCH_KEY' } }])).rejects.toThrow('is not set');
  });

  test('a time-out rejects or passes as configured, and no combinator turns it into a verdict', async () => {
    const { url } = await serve(endpoint);
    const slow = { moderation: { url }, timeout: '30ms' };
    const cases = [
      [slow, FAILED],
      [{ ...slow, on_error: 'pass' }, ''],
      [{ ...slow, action: 'log' }, ''],
      [{ ...slow, action: 'shadow' }, FAILED],
      [{ not: slow }, FAILED],
      [{ accept_all: true, only_if: slow }, FAILED],
      [{ any: [slow, { accept_all: true }] }, ''],
      [{ any: [slow, { read_only: true }] }, FAILED],
      [{ all: [{ ...slow, on_error: 'reject' }], on_error: 'pass' }, FAILED],
    ];
    for (const [rule, expected] of cases)
      expect(await (await judgeBy([rule]))({ content: 'hang' }), JSON.stringify(rule)).toBe(expected);
    expect(await (await judgeBy(JSON.stringify({ on_error: 'pass', rules: [slow] })))({ content: 'hang' })).toBe('');
  });
});
