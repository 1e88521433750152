import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { PeerClocks } from '../../../lib/bus/peer-clocks.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { Hooks } from '../../../services/gateway/hooks.ts';
import { LiveFeed } from '../../../services/gateway/live-feed.ts';
import { Query } from '../../../services/gateway/query.ts';
import { RecentEvents } from '../../../services/gateway/recent-events.ts';
import { replay } from '../../../services/gateway/replay.ts';
import { now, randomHex } from '../../support/events.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const kinds = [24133];
const config = parseConfig({});
const message = (fields) =>
  serializeEvent({
    id: randomHex(),
    pubkey: randomHex(),
    created_at: now(),
    kind: 24133,
    tags: [],
    content: '',
    sig: randomHex(64),
    ...fields,
  });
const textsIn = (recent, filter = {}) => recent.find([{ kinds, ...filter }]).matches[0].map(({ json }) => json);

test('an event is kept for its time from its first arrival, whatever its date, or until it expires', () => {
  const recent = new RecentEvents(kinds, 180);
  const [backdated, expiring] = [message({ created_at: 5 }), message({ tags: [['expiration', String(now() + 60)]] })];
  for (const json of [backdated, expiring, message({ kind: 20001 })]) recent.add(json, 'a');
  expect(textsIn(recent)).toEqual([expiring, backdated]);
  vi.advanceTimersByTime(179_000);
  recent.add(backdated, 'b');
  expect(textsIn(recent)).toEqual([backdated]);
  vi.advanceTimersByTime(1000);
  expect(textsIn(recent)).toEqual([]);
  recent.sweep();
  expect(recent.all()).toEqual([]);
});

test.each([1, 20, 1000])('memory stays bounded under a flood from %i addresses, and keeps the newest', (flooders) => {
  const recent = new RecentEvents(kinds, 180, 500_000);
  const modest = [message(), message(), message()];
  for (const json of modest) recent.add(json, 'modest');
  const flood = Array.from({ length: 1000 }, () => message({ content: 'x'.repeat(1000) }));
  for (const [index, json] of flood.entries()) recent.add(json, `flooder ${index % flooders}`);
  const kept = textsIn(recent);
  expect(kept.join('').length).toBeLessThan(500_000 / 3);
  expect(kept).toEqual(expect.arrayContaining([...(flooders < 1000 ? modest : []), flood.at(-1)]));
});

test("a REQ looks at only so many events, and others' messages do not hide a recipient's", () => {
  const [recent, me] = [new RecentEvents(kinds, 180), randomHex()];
  const mine = message({ tags: [['p', me]] });
  recent.add(mine, 'a');
  const tags = Array.from({ length: 200 }, () => ['p', randomHex()]);
  for (let count = 0; count < 100; count++) recent.add(message({ tags }), 'b');
  expect(recent.find([{ kinds }]).isWhole).toBe(false);
  expect(recent.find([{ kinds, '#p': [me] }])).toMatchObject({ matches: [[{ json: mine }]], isWhole: true });
});

test('a subscription gets each event once, wherever its start falls in the log, and however far the gateway lags', async () => {
  const events = Array.from({ length: 4 }, () => message());
  const logs = fc.array(fc.constantFrom(...events), { minLength: 1, maxLength: 8 });
  const property = fc.asyncProperty(logs, fc.array(fc.nat(8), { minLength: 4, maxLength: 4 }), async (log, numbers) => {
    const [head, ...steps] = numbers;
    const [opened, read, answered] = steps.sort();
    const heard = [];
    const target = { heard() {}, deliver: (_, { json }) => heard.push(json), close: () => heard.push('CLOSED') };
    const feed = new LiveFeed(config, new PeerClocks(), target);
    const followTo = (end) => {
      for (const json of log.slice(feed.position, end)) {
        feed.receive({ events: [json], uncertain: [], from: 'storage', startedAt: monotonicNow() }, feed.position + 1);
      }
    };
    const query = new Query({ earlyBytes: 0, network: 'a' }, 'REQ', 's');
    Object.assign(query, { filters: [{ filter: { kinds } }], asked: [{ kinds, limit: 500 }] });
    followTo(opened);
    feed.add(query);
    followTo(read);
    const replaying = replay(query, [], { feed, hooks: new Hooks(), maxBytes: 1e6 });
    followTo(answered);
    heard.push(...(await replaying).events);
    feed.goLive(query, [], Math.max(head, opened));
    followTo(log.length);
    feed.stop();
    expect(heard.sort()).toEqual([...new Set(log)].sort());
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
