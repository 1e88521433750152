import { expect, test } from 'vitest';
import { monotonicNow } from '../../../lib/clock.ts';
import { MAX_CREATED_AT, newestFirst, serializeEvent } from '../../../lib/nostr/event.ts';
import { idsOf, randomHex } from '../../support/events.ts';
import { event, readOptions } from './support.ts';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export function readCases(store) {
  test('returns the very text that was written, however odd or large', async () => {
    const pubkey = randomHex();
    const events = [
      event({ pubkey, content: '\u0000\u0001 "\\ \u2028 \ud800 😀 é', tags: [[], ['alone'], ['', ' ']] }),
      event({ pubkey, content: `\u0001"${randomHex()}" \ud800 ${'日本'.repeat(50_000)}` }),
      event({ pubkey, kind: 3, content: randomHex(), tags: times(3000, () => ['p', randomHex(), 'wss://é.example']) }),
      event({ pubkey, tags: times(40, (index) => ['p', randomHex().slice(1) + 'fFg_'[index % 4], randomHex()]) }),
      event({ pubkey, created_at: 0, kind: 65535 }),
      event({ pubkey, created_at: MAX_CREATED_AT }),
    ].sort(newestFirst);
    expect(await store().write(...events)).toEqual(events.map(() => 'stored'));
    expect((await store().query({ authors: [pubkey] })).events).toEqual(events.map((each) => serializeEvent(each)));
    expect(await store().scan({ authors: [pubkey] })).toEqual(events);
  });

  test('since and until include their ends, and may lie outside all time', async () => {
    const authors = [randomHex()];
    const [last, middle, first] = [MAX_CREATED_AT, 5, 0].map((created_at) => event({ pubkey: authors[0], created_at }));
    await store().write(first, middle, last);
    expect(await store().find({ authors, since: 5, until: 5 })).toEqual([middle]);
    expect(await store().find({ authors, until: 0 })).toEqual([first]);
    expect(await store().find({ authors, since: -1, until: Number.MAX_SAFE_INTEGER })).toEqual([last, middle, first]);
    for (const range of [{ until: -1 }, { since: MAX_CREATED_AT + 1 }, { since: 6, until: 5 }]) {
      expect(await store().find({ authors, ...range })).toEqual([]);
    }
  });

  test('an empty list matches nothing', async () => {
    await store().write(event({ tags: [['t', 'x']] }));
    for (const field of ['ids', 'authors', 'kinds', '#t']) {
      expect(await store().find({ [field]: [] })).toEqual([]);
      expect(await store().count({ [field]: [] })).toBe(0);
      expect(await store().scan({ [field]: [] })).toEqual([]);
    }
  });

  test('a tag is found by exactly its name and first value', async () => {
    const pubkey = randomHex();
    const long = 'x'.repeat(40_000);
    const values = [
      '',
      ' ',
      'a',
      'A',
      'a b',
      'a:b',
      'b',
      '"a" OR *',
      'é',
      'e\u0301',
      '\u0000',
      '\ud800',
      '\ud801',
      long,
      `${long}y`,
    ];
    const pairs = [
      ...values.map((value) => ['x', value]),
      ...['X', 'xa', 'x:a', '', '1', long].flatMap((name) => [
        [name, ''],
        [name, 'b'],
      ]),
    ];
    const events = pairs.map((pair) => event({ pubkey, tags: [[...pair, 'a'], ['x']] }));
    await store().write(...events);
    for (const [index, [name, value]] of pairs.entries()) {
      expect(idsOf(await store().find({ [`#${name}`]: [value] })), `tag ${index}`).toEqual([events[index].id]);
      expect(await store().count({ [`#${name}`]: [value] })).toBe(1);
    }
  });

  test('takes long lists and many tag conditions', async () => {
    const names = [...'ghijklmn'];
    const mine = randomHex();
    const [match, miss] = [names, names.slice(0, -1)].map((own) =>
      event({ tags: [...own.map((name) => [name, mine]), ['g', 'last']] }),
    );
    await store().write(match, miss);
    const padded = (...values) => [values[0], ...times(3000, () => randomHex()), ...values.slice(1)];
    for (const filter of [
      Object.fromEntries(names.map((name) => [`#${name}`, [mine]])),
      { '#g': padded(mine, 'last'), '#n': padded(randomHex(), mine, randomHex()) },
      { authors: padded(match.pubkey), kinds: times(3000, (kind) => kind) },
      { authors: padded(match.pubkey), '#g': [mine] },
      { ids: padded(match.id, miss.id), '#n': [mine] },
    ]) {
      expect(await store().find(filter)).toEqual([match]);
      expect(await store().count(filter)).toBe(1);
    }
  });

  test('the limit cuts a crowded second at the lowest ids, even where they start alike', async () => {
    const authors = [randomHex()];
    const starts = ['', '0'.repeat(24), '8'.repeat(24), 'f'.repeat(24)];
    const events = times(2600, (index) => {
      const start = starts[index % 4];
      return event({
        id: start + randomHex().slice(start.length),
        pubkey: authors[0],
        created_at: 2000 + (index % 13 === 0),
      });
    });
    await store().write(...events);
    const ids = idsOf(events.sort(newestFirst));
    for (const limit of [1, 7, 200, 201, 900, 2599, 2600]) {
      const { events: found, more } = await store().query({ authors, limit });
      expect(idsOf(found.map((json) => JSON.parse(json)))).toEqual(ids.slice(0, limit));
      expect(more).toBe(limit < 2600);
    }
    expect(idsOf(await store().scan({ authors }))).toEqual(ids);
    expect(idsOf(await store().scan({ authors, limit: 2100 }))).toEqual(ids.slice(0, 2100));
    expect(idsOf(await store().scan({ authors }, { order: 'oldest' }))).toEqual(ids.toReversed());
  });

  test('a feed of many authors is right whether they write most of the recent events or few', async () => {
    const authors = times(60, () => randomHex());
    const theirs = (from, count) =>
      times(count, (index) =>
        event({ pubkey: authors[index % 60], kind: [1, 6, 7][index % 7] ?? 1, created_at: from + index }),
      );
    const events = [...theirs(10_000, 150), ...theirs(20_000, 80)];
    await store().write(...events, ...times(1500, (index) => event({ created_at: 15_000 + index })));
    const feed = events.filter(({ kind }) => kind !== 7).sort(newestFirst);
    for (const [until, limit] of [
      [30_000, 20],
      [30_000, 120],
      [17_000, 20],
      [10_100, 200],
    ]) {
      const expected = feed.filter(({ created_at }) => created_at <= until).slice(0, limit);
      expect(idsOf(await store().find({ authors, kinds: [1, 6], until, limit }))).toEqual(idsOf(expected));
    }
  });

  test('a scan goes on while its pages are removed', async () => {
    const authors = [randomHex()];
    const events = times(2500, (index) => event({ pubkey: authors[0], created_at: 3000 + (index % 7) }));
    await store().write(...events);
    const seen = [];
    for await (const page of store().reader.scan({ authors }, { ...readOptions(), order: 'newest' })) {
      const ids = idsOf(page.map((json) => JSON.parse(json)));
      seen.push(...ids);
      expect(await store().writer.remove(ids)).toBe(ids.length);
    }
    expect(seen).toEqual(idsOf(events.sort(newestFirst)));
    expect(await store().count({ authors })).toBe(0);
  });

  test('hidden events do not use up the limit', async () => {
    const [topic, reader, banned] = times(3, () => randomHex());
    const tags = [['t', topic]];
    const shown = [
      event({ created_at: 3, kind: 4, pubkey: reader, tags }),
      event({ created_at: 2, kind: 1059, tags: [...tags, ['p', reader]], content: 'x'.repeat(5000) }),
      event({ created_at: 1, tags }),
    ];
    const bannedEvents = times(30, () => event({ tags }));
    await store().write(
      ...shown,
      ...bannedEvents,
      ...times(30, () => event({ tags, pubkey: banned })),
      ...times(30, () => event({ kind: 4, tags: [...tags, ['P', reader], ['p', banned, reader]] })),
    );
    const visibility = {
      privateKinds: [4, 1059],
      readers: [reader],
      bannedAuthors: new Set([banned]),
      bannedIds: new Set(idsOf(bannedEvents)),
    };
    for (const filter of [{ '#t': [topic] }, { '#t': [topic], kinds: [1, 4, 1059] }]) {
      expect(await store().find({ ...filter, limit: 3 }, { visibility })).toEqual(shown);
      expect(await store().count(filter, { visibility })).toBe(3);
      expect(await store().find({ ...filter, limit: 1 }, { visibility: { ...visibility, readers: [] } })).toEqual([
        shown[2],
      ]);
    }
  });

  test('a look-up of one id respects bans, privacy, expiry and the limit', async () => {
    const note = event({ tags: [['expiration', '9000000000']] });
    await store().write(note);
    const filter = { ids: [note.id] };
    expect(await store().find(filter)).toEqual([note]);
    expect(await store().find({ ...filter, limit: 0 })).toEqual([]);
    for (const options of [
      { now: 9_000_000_000 },
      { visibility: { privateKinds: [1] } },
      { visibility: { bannedIds: new Set([note.id]) } },
      { visibility: { bannedAuthors: new Set([note.pubkey]) } },
    ]) {
      expect(await store().find(filter, options)).toEqual([]);
    }
  });

  test('maxBytes cuts a result to its start, and says so', async () => {
    const authors = [randomHex()];
    const events = times(6, (index) =>
      event({ pubkey: authors[0], created_at: 100 - index, content: 'x'.repeat(10_000) }),
    );
    await store().write(...events);
    const texts = events.map((each) => serializeEvent(each));
    const filters = [
      { authors, until: 98 },
      { authors, since: 99 },
    ];
    expect(await store().query(filters, { maxBytes: 35_000 })).toEqual({ events: texts.slice(0, 3), more: true });
    expect(await store().query(filters, { maxBytes: 10 })).toEqual({ events: texts.slice(0, 1), more: true });
    expect(await store().query(filters, { maxBytes: 100_000 })).toEqual({ events: texts, more: false });
  });

  test('a read past its deadline is an error, and the next one works', async () => {
    const note = event();
    await store().write(note);
    const late = { deadline: monotonicNow() - 1 };
    await expect(store().query({ kinds: [1] }, late)).rejects.toThrow(/^error: /);
    await expect(store().count({ kinds: [1] }, late)).rejects.toThrow(/^error: /);
    expect(await store().find({ ids: [note.id] })).toEqual([note]);
  });
}
