import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { Questions } from '../../bench/load/ask.ts';
import { faultInDeliveries } from '../../bench/load/audience.ts';
import { withSockets } from '../../bench/load/socket.ts';
import { faultIn } from '../../bench/model/check.ts';
import { Model } from '../../bench/model/model.ts';
import { SearchModel } from '../../bench/model/search.ts';
import { parseArguments } from '../../bench/options.ts';
import { Corpus } from '../../bench/workload/corpus.ts';
import { generateEvents } from '../../bench/workload/generator.ts';
import { Random } from '../../bench/workload/random.ts';
import { withBacklog } from '../../bench/workload/sequel.ts';
import { COMMON_SHAPES, Draw, LIVE_SHAPES, mixOf } from '../../bench/workload/shapes.ts';
import { hasValidId, newestFirst } from '../../lib/nostr/event.ts';
import { isAvailable } from '../support/relay.ts';

const COUNT = 2000;
const cache = mkdtempSync(join(tmpdir(), 'rookery-bench-test-'));
let model = null;
let events = [];
let notes = [];

beforeAll(() => {
  model = new Model(Corpus.open({ count: COUNT, cache }));
  events = model.corpus.lines(0, COUNT).map((line) => JSON.parse(line));
  notes = events.filter(({ kind }) => kind === 1).sort(newestFirst);
});
afterAll(() => rmSync(cache, { recursive: true, force: true }));

/** Starts a relay that replies to each REQ or COUNT with `replyTo(id)`. */
async function startLiar(replyTo) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  server.on('connection', (socket) =>
    socket
      .on('error', () => {})
      .on('message', (data) => {
        const [verb, subject] = JSON.parse(data);
        if (verb === 'EVENT') socket.send(JSON.stringify(['OK', subject.id, true, '']));
        else if (verb !== 'CLOSE') for (const message of replyTo(subject)) socket.send(JSON.stringify(message));
      }),
  );
  await once(server, 'listening');
  return `ws://127.0.0.1:${server.address().port}`;
}

async function faultOf(question, replyTo) {
  const { answers } = await withSockets(await startLiar(replyTo), 1, (sockets) =>
    new Questions([question]).ask(sockets, () => true),
  );
  return faultIn(answers[0], model, { surely: COUNT, possibly: COUNT }, new SearchModel(model, COUNT));
}

const faultOfEvents = (filter, answer) =>
  faultOf({ verb: 'REQ', filter }, (id) => [...answer.map((event) => ['EVENT', id, event]), ['EOSE', id]]);

async function runBench(...args) {
  const main = fileURLToPath(new URL('../../dist/bench/main.js', import.meta.url));
  const sizes = `--events ${COUNT} --seconds 0.05 --subscribers 100 --connections 200 --flood-seconds 0.3`.split(' ');
  const [code] = await once(execFile(process.execPath, [main, ...sizes, '--cache', cache, ...args]), 'close');
  return { code, ...JSON.parse(readFileSync(join(cache, 'results.json'), 'utf8')) };
}

describe('the workload', () => {
  it('follows from its seed, signed or not, in the stated mix', () => {
    const unsigned = [...generateEvents({ count: COUNT, end: model.corpus.end, signed: false })];
    expect(unsigned.map(({ id }) => id)).toEqual(events.map(({ id }) => id));
    expect(events.every((event) => hasValidId(event))).toBe(true);
    for (const [kind, share] of [
      [1, 0.5],
      [7, 0.32],
      [6, 0.09],
      [0, 0.03],
      [10002, 0.03],
      [3, 0.03],
    ]) {
      expect(events.filter((event) => event.kind === kind).length / COUNT / share).toBeCloseTo(1, 0);
    }
  });
});

describe('a sequel', () => {
  it('goes on from the corpus, and the model follows its replies to earlier notes', () => {
    const longer = withBacklog(model, 500);
    const all = longer.corpus.lines(0, COUNT + 500).map((line) => JSON.parse(line));
    expect(all.slice(0, COUNT)).toEqual(events);
    expect(all.map((_, place) => longer.corpus.id(place))).toEqual(all.map(({ id }) => id));
    const ids = notes.map(({ id }) => id);
    const replies = all.flatMap(({ tags }, place) =>
      tags.some(([name, id]) => name === 'e' && ids.includes(id)) ? [place] : [],
    );
    expect(replies.at(-1)).toBeGreaterThan(COUNT);
    expect([...longer.candidates({ '#e': ids }, { surely: all.length, possibly: all.length }).sort()]).toEqual(replies);
  });
});

describe('the queries', () => {
  function filtersOf(shapes) {
    const [draw, shape] = [new Draw(new Random(1), model, COUNT), mixOf(shapes)];
    return Array.from({ length: 600 }, () => shape(draw).filter);
  }
  const placesIn = (filters) =>
    filters
      .flatMap((filter) => filter.ids ?? filter['#e'] ?? [])
      .map((id) => events.findIndex((event) => event.id === id));
  function shareOfTopTenth(filters) {
    const ranks = filters.flatMap((filter) => filter['#p'] ?? []).map((pubkey) => model.corpus.pubkeys.indexOf(pubkey));
    return ranks.filter((rank) => rank < model.corpus.pubkeys.length / 10).length / ranks.length;
  }

  it('are drawn evenly from events and people', () => {
    const filters = filtersOf(COMMON_SHAPES);
    const places = placesIn(filters);
    expect(places.filter((place) => place < COUNT / 2).length / places.length).toBeCloseTo(0.5, 1);
    expect(shareOfTopTenth(filters)).toBeLessThan(0.25);
  });

  it('ask in the live mix about the newest notes and popular people, without until', () => {
    const filters = filtersOf(LIVE_SHAPES);
    expect(filters.filter(({ ids }) => ids)).toHaveLength(100);
    expect(filters.some((filter) => 'until' in filter)).toBe(false);
    expect(Math.min(...placesIn(filters))).toBeGreaterThanOrEqual(COUNT * 0.95);
    expect(shareOfTopTenth(filters)).toBeGreaterThan(0.5);
  });
});

describe('the checks', () => {
  const newest = { kinds: [1], limit: 10 };

  it.each([
    [undefined, () => notes.slice(0, 10)],
    ['a match is missing', () => notes.slice(0, 9)],
    ['a match is missing', () => notes.slice(0, 11).toSpliced(2, 1)],
    ['there are more events than the limit', () => notes.slice(0, 11)],
    ['the events are out of order', () => notes.slice(0, 10).reverse()],
    ['an event came twice', () => [notes[0], ...notes.slice(0, 9)]],
    ['an event does not match', () => [events.find(({ kind }) => kind === 7)]],
    ['an event was never published', () => [{ ...notes[0], id: '0'.repeat(64) }]],
    ['an event was altered', () => notes.slice(0, 10).with(3, { ...notes[3], content: '' })],
  ])('find in a timeline: %s', async (fault, answer) => {
    expect(await faultOfEvents(newest, answer())).toBe(fault);
  });

  it('find a replaced version, a refusal and a wrong count', async () => {
    const isBeaten = (a) =>
      events.some((b) => a.kind === b.kind && a.pubkey === b.pubkey && a.created_at < b.created_at);
    const replaced = events.find((event) => [0, 3, 10002].includes(event.kind) && isBeaten(event));
    expect(await faultOfEvents({ ids: [replaced.id] }, [replaced])).toMatch('replaced');
    expect(await faultOf({ verb: 'REQ', filter: newest }, (id) => [['CLOSED', id, 'error: no']])).toMatch('error: no');
    const counted = (count) => faultOf({ verb: 'COUNT', filter: { kinds: [1] } }, (id) => [['COUNT', id, { count }]]);
    expect(await counted(notes.length)).toBeUndefined();
    expect(await counted(notes.length - 1)).toMatch(`not ${notes.length}`);
  });

  it('find wrong searches and rankings', async () => {
    const hits = notes.filter(({ content }) => /\bthe\b/i.test(content));
    const search = { kinds: [1], search: 'the', limit: 3 };
    expect(await faultOfEvents(search, hits.slice(0, 3))).toBeUndefined();
    expect(await faultOfEvents(search, hits.slice(0, 2))).toBe('a match is missing');
    expect(await faultOfEvents(search, hits.slice(9, 12))).toBe('a match is missing');
    expect(await faultOfEvents(search, [hits[9], hits[0]])).toBe('the events are out of order');
    const right = notes.filter(({ content }) => /\bright\b/i.test(content) && !/\bnight\b/i.test(content));
    expect(await faultOfEvents({ ...search, search: 'night' }, right.slice(0, 1))).toBe('an event lacks the words');
    expect(await faultOfEvents(search, [notes.find((note) => !hits.includes(note))])).toBe('an event lacks the words');

    const [, hashtag] = notes.flatMap(({ tags }) => tags).find(([name]) => name === 't');
    expect(await faultOfEvents({ ...search, search: `#${hashtag}` }, [])).toBe('a match is missing');
    expect(await faultOfEvents({ ...search, search: 'autocomplete:true bitc' }, [])).toBe('a match is missing');
    expect(await faultOfEvents({ ...search, search: 'video:true' }, [hits[0]])).toBe('an event lacks the words');

    const engagers = (note) =>
      new Set(
        events
          .filter(({ tags, pubkey }) => pubkey !== note.pubkey && tags.some((tag) => tag[1] === note.id))
          .map(({ pubkey }) => pubkey),
      ).size;
    const top = notes
      .map((note) => [engagers(note), note])
      .sort(([a], [b]) => b - a)
      .map(([, note]) => note);
    const sorted = { kinds: [1], search: 'sort:top', limit: 20 };
    expect(await faultOfEvents(sorted, top.slice(0, 20))).toBeUndefined();
    expect(await faultOfEvents(sorted, top.slice(1, 21))).toBe('a better match is missing');
    expect(await faultOfEvents(sorted, top.slice(0, 20).reverse())).toBe('the events are out of order');
  });

  it('find what is missing for one author or one mentioned key', async () => {
    const [pubkey] = model.corpus.pubkeys;
    const own = notes.filter((note) => note.pubkey === pubkey);
    const mentions = events.filter(({ tags }) => tags.some((tag) => tag[1] === pubkey)).sort(newestFirst);
    expect(await faultOfEvents({ '#p': [pubkey] }, mentions)).toBeUndefined();
    expect(await faultOfEvents({ '#p': [pubkey] }, mentions.slice(1))).toBe('a match is missing');
    expect(await faultOfEvents({ kinds: [1], authors: [pubkey] }, own.slice(1))).toBe('a match is missing');
    const sorted = { kinds: [1], authors: [pubkey], search: 'sort:top', limit: 20 };
    expect(await faultOfEvents(sorted, [])).toBe('a better match is missing');
  });

  it('find a missing profile, and a missing or stray reply', async () => {
    const profiles = events.filter(({ kind }) => kind === 0).sort(newestFirst);
    const current = profiles.filter((profile) => profiles.find(({ pubkey }) => pubkey === profile.pubkey) === profile);
    const people = { kinds: [0], authors: current.map(({ pubkey }) => pubkey) };
    expect(await faultOfEvents(people, current)).toBeUndefined();
    expect(await faultOfEvents(people, current.slice(0, -1))).toBe('a match is missing');

    const thread = { '#e': notes.slice(-20).map(({ id }) => id) };
    const replies = events.filter(({ tags }) => tags.some((tag) => thread['#e'].includes(tag[1]))).sort(newestFirst);
    expect(await faultOfEvents(thread, replies)).toBeUndefined();
    expect(await faultOfEvents(thread, replies.slice(1))).toBe('a match is missing');
    expect(await faultOfEvents(thread, [profiles[0]])).toBe('an event does not match');
  });

  it('find lost, repeated and stray deliveries', () => {
    const faultAmong = (...listeners) =>
      faultInDeliveries(
        listeners.map((listener) => ({ listener, key: 1 })),
        2,
        ({ listener }) => listener < 2,
      );
    expect(faultAmong(0, 1)).toBeUndefined();
    expect(faultAmong(0)).toBe('1 of 2 deliveries arrived');
    expect(faultAmong(0, 1, 1)).toMatch('repeats');
    expect(faultAmong(0, 2)).toMatch('does not match');
  });
});

describe('the command', () => {
  it('wants --remote for another machine', () => {
    expect(() => parseArguments(['wss://relay.example'])).toThrow('--remote');
  });

  it('wants a baseline that is built', () => {
    expect(() => parseArguments(['--baseline', cache])).toThrow('not a built checkout');
  });

  it.skipIf(!isAvailable('embedded'))(
    'loads kept data once, and keeps later writes out of it',
    { timeout: 180_000 },
    async () => {
      const args = ['embedded', '--keep', join(cache, 'keep'), '--warm-up-events', '500', '--timed-events', '1000'];
      const sectionsOf = async (scenarios) => {
        const { faults, rows } = await runBench(...args, '--scenarios', scenarios);
        expect(faults).toEqual([]);
        return rows.map(({ section }) => section);
      };
      expect(await sectionsOf('live')).toContain('Writes, 2,000 events');
      expect(await sectionsOf('ingest,mixed,live')).toEqual(
        expect.arrayContaining(['Writes, 3,500 events', 'Live mix, 3,500 events']),
      );
      // Any event that the runs above had left behind would be a fault here.
      expect(await sectionsOf('queries')).not.toContain('Writes, 2,000 events');
    },
  );

  it('fails a relay that acknowledges events and stores none', async () => {
    const { code, faults } = await runBench(await startLiar((id) => [['EOSE', id]]), '--scenarios', 'queries');
    expect(code).toBe(1);
    expect(faults.find(({ what }) => what === 'by id').example).toMatch('a match is missing');
  });

  it.skipIf(!isAvailable('embedded'))('passes Rookery in every scenario', { timeout: 180_000 }, async () => {
    const { code, faults, rows, checked } = await runBench('embedded');
    expect(faults).toEqual([]);
    expect(code).toBe(0);
    expect(checked.embedded).toBeGreaterThan(COUNT);
    expect(rows.map(({ name }) => name)).toEqual(
      expect.arrayContaining([
        'by id',
        'profiles of 50 people',
        'replies and reactions to 20 notes',
        'live mix',
        'writes alone: accepted, of the sustainable rate',
        'events: 8 deletions of 7,000 unknown ids: the longest',
        'COUNT of followers',
        'sort:hot',
        'rookery trends, 24 hours',
        'import from a file',
      ]),
    );
  });
});
