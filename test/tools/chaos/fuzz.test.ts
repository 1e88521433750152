import { hash } from 'node:crypto';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { readAuthorization } from '../../../features/access/gateway/nip98.ts';
import { parseEvent } from '../../../lib/nostr/event.ts';
import { matchesFilter, parseFilter } from '../../../lib/nostr/filter.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { parseQuery } from '../../../lib/search/query.ts';
import { TOO_SLOW } from '../../../lib/store/results.ts';
import { author } from '../../support/events.ts';
import { describeRelay } from '../../support/relay.ts';
import { damaged, filterText, nested, oddValue, runs, searchText, withOddField } from './hostile.ts';

const admin = author('fuzz');
const note = admin.sign({ content: 'rook', tags: [['t', 'rook']] });
const base64 = (text) => Buffer.from(text).toString('base64');

function httpAuth(url, body) {
  const tags = [
    ['u', url],
    ['method', 'POST'],
    ['payload', hash('sha256', body)],
  ];
  return admin.sign({ kind: 27235, tags });
}

/** Fails on any other exception than a short Refusal, and unless both outcomes occur. */
function fuzz(inputs, parse) {
  const outcomes = new Set();
  fc.assert(
    fc.property(inputs, (input) => {
      try {
        parse(input);
        outcomes.add('parsed');
      } catch (error) {
        if (!(error instanceof Refusal) || error.message.length > 400) throw error;
        outcomes.add('refused');
      }
    }),
    runs(1000),
  );
  expect(outcomes.size).toBe(2);
}

describe('a parser gives a value or a refusal', () => {
  test('events', () => fuzz(fc.oneof(withOddField(note), oddValue), (text) => parseEvent(JSON.parse(text))));
  test('filters', () => fuzz(filterText, (text) => matchesFilter(parseFilter(JSON.parse(text)), note)));
  test('search strings', () => fuzz(searchText, parseQuery));
  test('NIP-98 headers', () => {
    const event = httpAuth('https://relay.example', '{}');
    const oddUrls = fc.oneof(searchText, damaged('https://relay.example:443/%41')).map((url) => ({
      ...event,
      tags: [['u', url], ...event.tags.slice(1)],
    }));
    const texts = fc.oneof(withOddField(event), damaged(JSON.stringify(event)), oddUrls.map(JSON.stringify), oddValue);
    const headers = fc.oneof(
      texts.map((text) => `Nostr ${base64(text)}`),
      damaged(`Nostr ${base64(JSON.stringify(event))}`),
    );
    fuzz(headers, (authorization) =>
      readAuthorization({ method: 'POST', headers: { authorization }, body: Buffer.from('{}') }, 'wss://relay.example'),
    );
  });
});

const oddTags = fc.array(
  fc.tuple(
    fc.constantFrom('d', 'e', 'a', 'p', 't', 'expiration', 'nonce', 'relay', 'imeta', 'bolt11', ''),
    fc.oneof(searchText, damaged(`30023:${admin.pubkey}:x`), fc.constantFrom(note.id, '-1', '1e999', '9'.repeat(30))),
  ),
  { maxLength: 4 },
);
const wellSigned = fc
  .record({
    kind: fc.constantFrom(0, 1, 3, 5, 6, 7, 62, 1984, 9735, 10002, 20000, 30023, 65535),
    tags: oddTags,
    content: fc.oneof(searchText, oddValue, withOddField({ name: 'a', nip05: 'b', about: 'c' })),
  })
  .map((draft) => JSON.stringify(['EVENT', admin.sign(draft)]));

const frames = fc.oneof(
  wellSigned,
  fc.tuple(fc.constantFrom('EVENT', 'AUTH'), withOddField(note)).map(([verb, event]) => `["${verb}",${event}]`),
  fc.tuple(fc.constantFrom('REQ', 'COUNT'), filterText).map(([verb, filter]) => `["${verb}","id",${filter}]`),
  fc.tuple(filterText, filterText).map((filters) => `["REQ","id",${filters}]`),
  fc.tuple(filterText, fc.oneof(fc.constant('"61"'), oddValue)).map((parts) => `["NEG-OPEN","id",${parts}]`),
  fc
    .tuple(fc.constantFrom('EVENT', 'REQ', 'COUNT', 'AUTH', 'NEG-MSG', 'constructor'), oddValue, oddValue)
    .map(([verb, ...rest]) => `["${verb}",${rest}]`),
  damaged(JSON.stringify(['EVENT', note])),
  damaged('["REQ","id",{"kinds":[1],"#t":["rook"],"limit":5}]'),
  oddValue,
);

const ANSWERS = ['OK', 'NOTICE', 'EOSE', 'CLOSED', 'COUNT', 'NEG-MSG', 'NEG-ERR'];

/** The NOTICE about a filter's odd values comes ahead of the query's own answer. */
const isAnswer = ([verb, text]) => ANSWERS.includes(verb) && !(verb === 'NOTICE' && text.includes('matches nothing'));

/**
 * The frame's answer. An `error:` would mean that the input reached code that was not ready for it. A time-out only
 * shows how busy the machine is.
 */
async function answerTo(client, frame) {
  client.socket.send(frame);
  const answer = await client.take(isAnswer);
  if (answer[0] === 'EOSE') client.send('CLOSE', answer[1]);
  if (answer[0] === 'NEG-MSG') client.send('NEG-CLOSE', answer[1]);
  if (answer.at(-1) !== TOO_SLOW) expect(String(answer.at(-1)), frame.slice(0, 200)).not.toMatch(/^error:/);
  return answer;
}

const list = (count, item) => Array.from({ length: count }, (_, index) => item(index));
const req = (...filters) => JSON.stringify(['REQ', 'id', ...filters]);
const padded = (bytes) => `["REQ","id",{"limit":0}${' '.repeat(bytes - 24)}]`;
const event = (draft) => JSON.stringify(['EVENT', admin.sign(draft)]);
const keys = (count) => list(count, (index) => hash('sha256', String(index)));

/** Each makes a frame of a given size, with the default limit on that size. */
const LIMITS = {
  'message bytes': [524_288, padded],
  tags: [10_000, (count) => event({ tags: list(count, (index) => ['t', String(index)]) })],
  filters: [32, (count) => req(...list(count, (since) => ({ kinds: [1], since })))],
  'subscription id': [256, (length) => JSON.stringify(['REQ', '🐦'.repeat(length), { limit: 0 }])],
  kind: [65_535, (kind) => event({ kind })],
  'search characters': [1000, (length) => req({ search: 'a'.repeat(length) })],
  'search terms': [32, (count) => req({ search: list(count, (index) => `rook${index}`).join(' ') })],
};

/** As large as a message allows. Any answer but `error:` will do. */
const EXTREMES = {
  nesting: () => `["REQ","id",${nested(260_000)}]`,
  'nesting beside a valid event': () => `["EVENT",${JSON.stringify(note).slice(0, -1)},"x":${nested(260_000)}}]`,
  'nesting in a profile': () => event({ kind: 0, content: `{"name":${nested(260_000)}}` }),
  'unclosed nesting': () => '['.repeat(524_288),
  ids: () => req({ ids: keys(7800) }),
  'authors by kinds': () => req({ authors: keys(4000), kinds: list(40_000, (kind) => kind) }),
  'tag values': () => req({ '#t': list(70_000, (index) => index.toString(36)) }),
  'tag names': () => req(Object.fromEntries(list(30_000, (index) => [`#${index}`, ['a']]))),
  'searches at their limit': () =>
    req(...list(32, (filter) => ({ search: list(32, (term) => `rookery${filter}x${term}`).join(' ') }))),
  'deleted ids': () => event({ kind: 5, tags: keys(7000).map((id) => ['e', id]) }),
};

describeRelay('hostile input', { workers: 1, env: { ADMIN_PUBKEYS: admin.pubkey } }, (relay) => {
  const errorsLogged = () => relay().logs.match(/^\{"level":[56]0.*/gm) ?? [];
  let earlier = [];
  beforeEach(() => {
    earlier = errorsLogged();
  });
  const expectNoErrorLogged = () => expect(errorsLogged().filter((line) => !earlier.includes(line))).toEqual([]);

  test('every frame gets one answer, and the socket lives on', async () => {
    const client = await relay().connect();
    await client.store(note);
    const verbs = new Set();
    await fc.assert(
      fc.asyncProperty(frames, async (frame) => void verbs.add((await answerTo(client, frame))[0])),
      { ...runs(300), endOnFailure: true },
    );
    expect([...verbs]).toEqual(expect.arrayContaining(ANSWERS.slice(0, 5)));
    expect(client.inbox.filter(isAnswer)).toEqual([]);
    expectNoErrorLogged();
  });

  test.each(Object.keys(LIMITS))('%s: served at the limit, refused past it', async (name) => {
    const [limit, frameOf] = LIMITS[name];
    const client = await relay().connect();
    const served = await answerTo(client, frameOf(limit));
    expect(served[0] === 'EOSE' || served[2] === true, JSON.stringify(served)).toBe(true);
    expect((await answerTo(client, frameOf(limit + 1))).at(-1)).toMatch(/^invalid: /);
  });

  test.each(Object.keys(EXTREMES))('a message full of %s is answered', async (name) => {
    const frame = EXTREMES[name]();
    expect(Buffer.byteLength(frame)).toBeLessThanOrEqual(524_288);
    await answerTo(await relay().connect(), frame);
    expectNoErrorLogged();
  });

  test("an admin's odd call gets an answer that is not the relay's own failure", async () => {
    const post = async (body) => {
      const authorization = `Nostr ${base64(JSON.stringify(httpAuth(relay().httpUrl, body)))}`;
      const response = await fetch(relay().httpUrl, { method: 'POST', body, headers: { authorization } });
      expect(response.status).toBeLessThan(500);
      return response.json();
    };
    const { result } = await post('{"method":"supportedmethods"}');
    const calls = fc
      .tuple(fc.constantFrom(...result.filter((method) => /^(list|banevent|allowkind)/.test(method))), oddValue)
      .map(([method, value]) => `{"method":"${method}","params":[${value}]}`);
    await fc.assert(
      fc.asyncProperty(fc.oneof(calls, oddValue), async (body) => void (await post(body))),
      { ...runs(60), endOnFailure: true },
    );
    expectNoErrorLogged();
  });
});
