import { expect, test } from 'vitest';
import { author, idsOf, now, randomHex, settle } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';

const inOrder = (events) => events.toSorted((a, b) => b.created_at - a.created_at || (a.id < b.id ? -1 : 1));

export function querying(relay) {
  test('newest first, lowest id first on ties, also where limit cuts', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const start = now() - 1000;
    const events = Array.from({ length: 30 }, (_, index) => key.sign({ created_at: start + (index % 3) }));
    await writer.store(...events);
    for (const limit of [1, 7, 10, 15, 30, 31]) {
      const { events: found, hints } = await reader.subscribe('s', { authors: [key.pubkey], kinds: [1], limit });
      expect(idsOf(found)).toEqual(idsOf(inOrder(events).slice(0, limit)));
      expect(hints).toEqual([limit < 30 ? 'more' : 'finish']);
    }
  });

  test('limit is per filter, and an event that matches twice comes once', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = [1, 7, 1, 7, 1, 7].map((kind, age) => key.sign({ kind, created_at: now() - 100 - age * 10 }));
    await writer.store(...events);
    const authors = [key.pubkey];
    const found = await reader.query(
      { authors, kinds: [1], limit: 1 },
      { authors, kinds: [7], limit: 3 },
      { authors, limit: 2 },
    );
    expect(found).toEqual([events[0], events[1], events[3], events[5]]);
  });

  test('since and until are inclusive, and conditions combine', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = [300, 200, 100].map((created_at) => key.sign({ created_at }));
    await writer.store(...events);
    const authors = [key.pubkey];
    expect(await reader.query({ authors, since: 200 })).toEqual(events.slice(0, 2));
    expect(await reader.query({ authors, until: 200 })).toEqual(events.slice(1));
    expect(await reader.query({ authors, since: 201, until: 299 })).toEqual([]);
    expect(await reader.query({ authors, until: 0 })).toEqual([]);
    expect(await reader.query({ authors, since: -5, until: 1e18, limit: null })).toEqual(events);
    expect(await reader.query({ ids: idsOf(events), kinds: [7] })).toEqual([]);
  });

  test.each(['ids', 'authors', 'kinds', '#t', '&t'])('an empty %s list matches nothing', async (field) => {
    const { writer, reader } = await relay().pair();
    await writer.store(author().sign({ tags: [['t', 'x']] }));
    expect(await reader.query({ [field]: [] })).toEqual([]);
  });

  test('every tag is found by its first value, exactly', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const long = 'x'.repeat(70_000);
    const hex = randomHex();
    const tags = [
      ['t', 'Nostr'],
      ['t', 'nostr'],
      ['T', 'nostr'],
      ['t', 'nostr '],
      ['t', ''],
      ['t', long],
      ['t', `${long}y`],
      ['t', 'a:b'],
      ['t:a', 'b'],
      ['rating', '0.8'],
      ['g', 'u4pruy'],
      ['i', 'osm:node:123'],
      ['名前', '"a" OR *'],
      ['p', hex],
      ['p', hex.toUpperCase()],
      ['', 'unnamed'],
      ['__proto__', 'x'],
    ];
    const events = tags.map((tag) => key.sign({ tags: [[...tag, 'second']] }));
    await writer.store(...events, key.sign({ tags: [['t']] }));
    for (const [index, [name, value]] of tags.entries()) {
      expect(idsOf(await reader.query({ authors: [key.pubkey], [`#${name}`]: [value] }))).toEqual([events[index].id]);
    }
    expect(await reader.query({ authors: [key.pubkey], '#t': ['second'] })).toEqual([]);
  });

  test('values of one tag are alternatives, and different tags must all match', async () => {
    const { writer, reader } = await relay().pair();
    const [a, b, c] = [randomHex(4), randomHex(4), randomHex(4)];
    const sign = (age, ...tags) => author().sign({ tags, created_at: now() - age });
    const events = [sign(10, ['t', a], ['g', c]), sign(20, ['t', b], ['t', a]), sign(30, ['g', c])];
    await writer.store(...events);
    expect(await reader.query({ '#t': [a, b] })).toEqual(events.slice(0, 2));
    expect(await reader.query({ '#t': [a, b], '#g': [c] })).toEqual(events.slice(0, 1));
  });

  test('an & list wants all of its values, which do not count in the # list: stored, live and COUNT', async () => {
    const { writer, reader } = await relay().pair();
    const [a, b, c, d, e, f] = Array.from({ length: 6 }, () => randomHex(4));
    const key = author();
    const sets = [[a], [a, b], [b, a, c], [b, c], [a, b, c, d, e, f], [a, b, c, d, e]];
    const sign = (values, index) => key.sign({ created_at: now() - index, tags: values.map((value) => ['t', value]) });
    const cases = [
      [{ '&t': [a, b] }, [1, 2, 4, 5]],
      [{ '&t': [a, b], '#t': [b, a], kinds: [1] }, [1, 2, 4, 5]],
      [{ '#t': [a, b, c, 'absent'], '&t': [a, b], authors: [key.pubkey] }, [2, 4, 5]],
      [{ '&t': [c, c], '#t': [a], kinds: [1] }, [2, 4, 5]],
      [{ '&t': [a, b, c, d, e, f], '#t': [a, b, c, d, e, f] }, [4]],
      [{ '&t': [a], '&g': [b] }, []],
      [{ '&t': [a], '#t': [] }, []],
    ];
    for (const [index, [filter]] of cases.entries()) await reader.subscribe(`live${index}`, filter);
    const events = sets.map((values, index) => sign(values, 10 * index));
    await writer.store(...events);
    await settle(writer, reader);
    for (const [index, [filter, places]] of cases.entries()) {
      const expected = places.map((place) => events[place]);
      expect(inOrder(reader.received(`live${index}`)), `live ${index}`).toEqual(expected);
      expect(await reader.query(filter), `stored ${index}`).toEqual(expected);
      expect(await reader.query({ ...filter, limit: 1 })).toEqual(expected.slice(0, 1));
      expect((await reader.count(filter)).count, `count ${index}`).toBe(expected.length);
    }
    expect(await reader.query({ ids: idsOf(events), '&t': [e, f] })).toEqual([events[4]]);
    const search = { search: 'sort:top', '&t': [e, f] };
    await eventually(async () => expect(await reader.query(search)).toEqual([events[4]]));
  });

  test('a value that no event can have matches nothing, with one NOTICE, and the rest is served', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const [stored, live] = [key.sign({ tags: [['t', 'x']] }), key.sign()];
    await writer.store(stored);
    const feed = { authors: ['nos', key.pubkey, key.pubkey.toUpperCase(), null], kinds: [1, '7', 1.5, 70_000, [[]]] };
    const notices = () => reader.inbox.splice(0).map(([verb, text]) => verb === 'NOTICE' && text);
    expect((await reader.subscribe('feed', feed, { ids: ['abc', {}] })).events).toEqual([stored]);
    expect(notices()).toEqual([
      expect.stringMatching(/^invalid: in "feed", "nos" in "authors" matches nothing.* 8 more/),
    ]);
    expect((await reader.count(feed)).count).toBe(1);
    expect(await reader.query({ authors: ['nos'] })).toEqual([]);
    expect(await reader.query({ authors: [key.pubkey], '#t': [null, 'x'] })).toEqual([stored]);
    expect(await reader.query({ authors: [key.pubkey], '&t': [null, 'x'] })).toEqual([]);
    expect(notices()).toEqual(Array(4).fill(expect.stringContaining('matches nothing')));
    await writer.store(live);
    expect((await reader.next('EVENT', 'feed'))[2]).toEqual(live);
  });

  test('a fractional time is the number that it is', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = [201, 200, 0].map((created_at) => key.sign({ created_at }));
    await writer.store(...events);
    const between = (bounds) => reader.query({ authors: [key.pubkey], ...bounds });
    expect(await between({ since: 200.001 })).toEqual([events[0]]);
    expect(await between({ since: 199.5, until: 200.999 })).toEqual([events[1]]);
    expect(await between({ since: 200.2, until: 200.8 })).toEqual([]);
    expect(await between({ since: -0.5, until: 0.5 })).toEqual([events[2]]);
    expect(await between({ until: -0.5 })).toEqual([]);
    expect(await between({ limit: 2.5 })).toEqual(events.slice(0, 2));
    expect(reader.inbox).toEqual([]);
  });

  test('limit is 500 when absent, unless the filter names its events', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = Array.from({ length: 520 }, (_, age) =>
      key.sign({ kind: 30023, created_at: 1_000_000 - age, tags: [['d', `${age}`]] }),
    );
    await writer.store(...events);
    expect(idsOf(await reader.query({ authors: [key.pubkey] }))).toEqual(idsOf(events.slice(0, 500)));
    expect(await reader.query({ authors: [key.pubkey], limit: 1e9 })).toHaveLength(520);
    const addresses = { authors: [key.pubkey], kinds: [30023], '#d': events.map(({ tags }) => tags[0][1]) };
    for (const filter of [{ ids: idsOf(events) }, addresses]) {
      const { events: found, hints } = await reader.subscribe('s', filter);
      expect([idsOf(found), hints]).toEqual([idsOf(events), ['finish']]);
      expect(await reader.query({ ...filter, limit: 3 })).toHaveLength(3);
    }
  });
}
