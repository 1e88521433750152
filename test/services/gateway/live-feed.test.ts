import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { choose, summarize } from '../../../lib/bus/log-summary.ts';
import { PeerClocks } from '../../../lib/bus/peer-clocks.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { searchTestOf } from '../../../lib/search/live.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { LiveFeed } from '../../../services/gateway/live-feed.ts';
import { Query } from '../../../services/gateway/query.ts';
import { author, now, randomHex } from '../../support/events.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const note = (fields) => serializeEvent(author().sign(fields));

function subscription(live = { filter: {} }) {
  const heard = [];
  const query = new Query({ earlyBytes: 0, network: 'a' }, 'REQ', 's');
  query.filters = [live];
  const clocks = new PeerClocks();
  clocks.ageOf('storage', monotonicNow());
  const feed = new LiveFeed(parseConfig({}), clocks, {
    heard() {},
    deliver: (_query, { json }) => heard.push(json),
    close: () => heard.push('CLOSED'),
  });
  feed.add(query);
  let position = 0;
  return {
    heard,
    feed,
    query,
    answer: (stored, logStart = 0) => feed.goLive(query, stored, logStart),
    log: (entry) =>
      feed.receive({ events: [], uncertain: [], from: 'storage', startedAt: monotonicNow(), ...entry }, ++position),
  };
}

test('events logged before EOSE follow it, unless the stored result had them or they came before the REQ', () => {
  const { heard, answer, log } = subscription();
  const [earlier, stored, missed] = [note(), note(), note()];
  for (const json of [earlier, stored, missed]) log({ events: [json] });
  expect(heard).toEqual([]);
  answer([stored], 1);
  expect(heard).toEqual([missed]);
});

test('a search corrects the same words as its stored result, even in events that came before that', () => {
  const search = 'night herron';
  const { heard, query, answer, log } = subscription({ filter: { search }, matchesSearch: searchTestOf(search) });
  const [wanted, unwanted] = ['night heron', 'might heron'].map((content) => [note({ content }), note({ content })]);
  log({ events: [unwanted[0], wanted[0]] });
  query.unknownWords = ['herron'];
  answer([]);
  log({ events: [unwanted[1], wanted[1]] });
  expect(heard).toEqual(wanted);
});

test('a stored event is not repeated when the log brings it after EOSE, even a backdated gift wrap', () => {
  const { heard, answer, log } = subscription();
  const stored = [note(), note({ kind: 1059, created_at: now() - 86_400 }), note({ created_at: now() - 299 })];
  const [fresh, startedAt] = [note(), monotonicNow()];
  vi.advanceTimersByTime(5000);
  answer(stored);
  vi.advanceTimersByTime(10_000);
  log({ events: [...stored, fresh], startedAt });
  expect(heard).toEqual([fresh]);
});

test('nor is one with an old date, whether the result came as text or as bytes', () => {
  const { heard, answer, log } = subscription();
  const [unsent, ...stored] = Array.from({ length: 40 }, (_, created_at) => note({ created_at }));
  log({ events: stored.slice(0, 10) });
  answer(stored.map((json, index) => (index % 2 ? json : Buffer.from(json))));
  vi.advanceTimersByTime(10_000);
  log({ events: [...stored.slice(10), unsent] });
  expect(heard).toEqual([unsent]);
});

test('an entry so late that it might be a repeat closes the subscription', () => {
  const { heard, answer, log } = subscription();
  const [stored, startedAt] = [note(), monotonicNow()];
  answer([stored]);
  vi.advanceTimersByTime(60_000);
  const fresh = note();
  log({ events: [fresh] });
  log({ events: [stored], startedAt });
  expect(heard).toEqual([fresh, 'CLOSED']);
});

test('an uncertain event closes the subscription unless it is known to have been sent', () => {
  const { heard, answer, log } = subscription();
  const [stored, logged] = [note(), note()];
  answer([stored]);
  log({ events: [logged] });
  log({ uncertain: [stored, logged] });
  expect(heard).toEqual([logged]);
  log({ uncertain: [note()] });
  expect(heard).toEqual([logged, 'CLOSED']);
});

test('a commit that began before a gap closes the subscription, since its removal may have been missed', () => {
  const { heard, feed, answer, log } = subscription();
  const fresh = note();
  vi.advanceTimersByTime(1000);
  feed.forgetPositions();
  answer([]);
  vi.advanceTimersByTime(100);
  // From a worker whose clock is behind.
  log({ events: [fresh], took: 50, startedAt: monotonicNow() - 15_000 });
  log({ events: [note()], took: 150 });
  expect(heard).toEqual([fresh, 'CLOSED']);
});

test('an event that expired on its way is not sent', () => {
  const { heard, answer, log } = subscription();
  answer([]);
  log({ events: [note({ tags: [['expiration', String(now())]] })] });
  expect(heard).toEqual([]);
});

const owner = author();
const article = (created_at) => owner.sign({ kind: 30023, created_at, tags: [['d', 'x']] });
const late = article(now() - 1);
test.each([
  ['a newer version', article(now()), true],
  ['an older version', article(late.created_at - 1), false],
  ['a deletion by id', owner.sign({ kind: 5, tags: [['e', late.id]] }), true],
  ["a stranger's deletion", author().sign({ kind: 5, tags: [['e', late.id]] }), false],
  ['a deletion by address', owner.sign({ ...late, kind: 5, tags: [['a', `30023:${owner.pubkey}:x`]] }), true],
  ['a request to vanish', owner.sign({ kind: 62, tags: [['relay', 'ALL_RELAYS']] }), true],
  ['a request to vanish elsewhere', owner.sign({ kind: 62, tags: [['relay', 'wss://other.example']] }), false],
])('an event logged after %s is withheld only if that removed it before the REQ', (_, first, removes) => {
  for (const logStart of [0, 1]) {
    const { heard, answer, log } = subscription();
    log({ events: [serializeEvent(first)] });
    answer([], logStart);
    log({ events: [serializeEvent(late)] });
    expect(heard.includes(serializeEvent(late))).toBe(!(removes && logStart === 1));
  }
});

test("a stranger's large deletion requests do not make the gateway forget a removal", () => {
  const { heard, answer, log } = subscription();
  const large = () =>
    serializeEvent({ ...late, id: randomHex(), kind: 5, tags: Array.from({ length: 7000 }, () => ['e', randomHex()]) });
  log({ events: [serializeEvent(article(now())), large(), large(), large()] });
  answer([], 1);
  log({ events: [serializeEvent(late)] });
  expect(heard).not.toContain(serializeEvent(late));
});

test('a version is not sent after its replacement, of which the gateway read only the outline', () => {
  const { heard, answer, log } = subscription();
  const key = author();
  const version = (name, age) =>
    serializeEvent(key.sign({ kind: 30023, tags: [['d', name]], created_at: now() - age }));
  const [replaced, other, current] = [version('a', 2), version('b', 2), version('a', 1)];
  log({ skipped: choose(summarize([current]), () => false).skipped });
  answer([current], 1);
  log({ events: [replaced, other] });
  expect(heard).toEqual([other]);
});
