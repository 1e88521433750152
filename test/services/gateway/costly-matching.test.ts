import { expect, onTestFinished, test, vi } from 'vitest';
import { PeerClocks } from '../../../lib/bus/peer-clocks.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { LiveFeed } from '../../../services/gateway/live-feed.ts';
import { Query } from '../../../services/gateway/query.ts';
import { SearchIntake } from '../../../services/gateway/search-intake.ts';
import { TimeSlicer } from '../../../services/gateway/time-slicer.ts';
import { author } from '../../support/events.ts';

const key = author();
const note = (fields) => serializeEvent(key.sign(fields));

/** Time passes only by `spend`, and the event loop turns only by `turn`. */
function fakeTime() {
  vi.useFakeTimers({ toFake: ['setImmediate', 'setInterval'] });
  let clock = performance.now();
  const now = vi.spyOn(performance, 'now').mockImplementation(() => clock);
  onTestFinished(() => {
    now.mockRestore();
    vi.useRealTimers();
  });
  return {
    spend(milliseconds) {
      clock += milliseconds;
    },
    turn(count = 1) {
      for (let done = 0; done < count; done++) vi.advanceTimersToNextTimer();
    },
  };
}

function startFeed(env = {}) {
  const time = fakeTime();
  const heard = [];
  const feed = new LiveFeed(parseConfig(env), new PeerClocks(), {
    heard() {},
    deliver: ({ id }) => heard.push(id),
    close(query, reason) {
      query.end();
      feed.remove(query);
      heard.push(`${query.id} ${reason.split(':')[0]}`);
    },
  });
  time.spend(10);
  let position = 0;
  return {
    ...time,
    heard,
    feed,
    /** A search that matches everything, after this many milliseconds. */
    searchTaking: (milliseconds) => ({
      filter: {},
      *matchesSearch() {
        for (let spent = 0; spent < milliseconds; spent++) yield time.spend(1);
        return true;
      },
    }),
    subscribe(id, network, filters, isLive = true) {
      const query = Object.assign(new Query({ earlyBytes: 0, network }, 'REQ', id), { filters });
      feed.add(query);
      if (isLive) feed.goLive(query, [], position);
      return query;
    },
    log: (...events) => feed.receive({ events, uncertain: [], from: 'storage', startedAt: monotonicNow() }, ++position),
  };
}

test('a slow search delays neither the thread nor other searches, even from its own address', () => {
  const { heard, subscribe, searchTaking, log, turn } = startFeed();
  subscribe('slow', 'a', [searchTaking(100)]);
  subscribe('neighbour', 'a', [searchTaking(0)]);
  subscribe('plain', 'b', [{ filter: {} }]);
  const start = performance.now();
  log(note());
  expect(performance.now() - start).toBeLessThan(6);
  expect(heard).toEqual(['plain', 'neighbour']);
  turn(30);
  expect(heard).toEqual(['plain', 'neighbour', 'slow']);
});

test('an address with many connections gets no more time than one with a single connection', () => {
  const { heard, subscribe, searchTaking, log, turn } = startFeed();
  for (let count = 0; count < 50; count++) subscribe('crowd', 'a', [searchTaking(10)]);
  subscribe('single', 'b', [searchTaking(10)]);
  log(note());
  turn(6);
  expect(heard).toEqual(['single']);
});

test('only a share of an address’s filters is tried at once, and the rest still get their events', () => {
  const { heard, subscribe, log, spend, turn } = startFeed();
  // Each look at this filter's time takes 10 µs.
  const filter = { until: { valueOf: () => spend(0.01) ?? 2 ** 32 } };
  for (let count = 0; count < 600; count++) subscribe('many', 'a', Array(32).fill({ filter }));
  log(note());
  expect(heard.length).toBeLessThan(300);
  turn(200);
  expect(heard).toHaveLength(600);
});

test.each([
  ['time', 10_001, 100],
  ['bytes', 0, 500_000],
])('a search that falls too far behind in %s is closed, and others go on', (_, wait, size) => {
  const { heard, subscribe, searchTaking, log, spend, turn } = startFeed();
  subscribe('slow', 'a', [searchTaking(1e9)]);
  subscribe('quick', 'a', [searchTaking(0)]);
  const json = note({ content: 'x'.repeat(size) });
  for (let count = 0; count < 40; count++) {
    log(json.replace(/"id":"../, `"id":"${count + 10}`));
    turn();
    if (count === 0) spend(wait);
  }
  expect(heard.filter((id) => id !== 'quick')).toEqual(['slow rate-limited']);
  expect(heard).toHaveLength(41);
});

test('an event of the stored result is not repeated by matching that ends after EOSE', () => {
  const { heard, feed, subscribe, searchTaking, log, turn } = startFeed();
  const query = subscribe('slow', 'a', [searchTaking(20)], false);
  const [stored, missed] = [note(), note()];
  log(stored, missed);
  feed.goLive(query, [stored], 0);
  turn(20);
  expect(heard).toEqual(['slow']);
});

test('when too many events wait for EOSE in all, the subscription that holds the most is closed', () => {
  const { heard, subscribe, log } = startFeed({ MAX_BACKLOG_BYTES: '10000' });
  for (let count = 0; count < 8; count++) subscribe('holder', `n${count}`, [{ filter: { kinds: [1] } }], false);
  subscribe('newcomer', 'b', [{ filter: { kinds: [7] } }], false);
  log(note({ content: 'x'.repeat(9640) }));
  log(note({ kind: 7 }));
  expect(heard).toEqual(['holder error']);
});

test('a burst of searches is parsed in slices, in turn with other connections, and a closed one is dropped', () => {
  const { spend, turn } = fakeTime();
  const intake = new SearchIntake(new TimeSlicer());
  const begun = [];
  const add = (connection, id) => {
    const query = new Query(connection, 'REQ', id);
    intake.add(query, [{ search: 'heron' }], () => spend(1) ?? begun.push(id));
    return query;
  };
  const crowd = { network: 'a' };
  const queries = Array.from({ length: 100 }, () => add(crowd, 'crowd'));
  add({ network: 'a' }, 'single');
  intake.cancel(queries[99]);
  turn();
  expect(begun).toContain('single');
  expect(begun.length).toBeLessThan(12);
  turn(30);
  expect([begun.length, intake.isIdle]).toEqual([100, true]);
});
