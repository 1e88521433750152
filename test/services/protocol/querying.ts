import { expect, test } from 'vitest';
import { author, idsOf, now, randomHex } from '../../support/events.ts';

const inOrder = (events) => events.toSorted((a, b) => b.created_at - a.created_at || (a.id < b.id ? -1 : 1));

export function querying(relay) {
  test('newest first, lowest id first on ties, also where limit cuts', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const start = now() - 1000;
    const events = Array.from({ length: 30 }, (_, index) => key.sign({ created_at: start + (index % 3) }));
    await writer.store(...events);
    for (const limit of [1, 7, 10, 15, 30, 31]) {
      const { events: found, hints } = await reader.subscribe('s', { authors: [key.pubkey], limit });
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

  test.each(['ids', 'authors', 'kinds', '#t'])('an empty %s list matches nothing', async (field) => {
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

  test('limit is 500 when absent', async () => {
    const { writer, reader } = await relay().pair();
    const key = author();
    const events = Array.from({ length: 520 }, (_, age) => key.sign({ created_at: 1_000_000 - age }));
    await writer.store(...events);
    expect(idsOf(await reader.query({ authors: [key.pubkey] }))).toEqual(idsOf(events.slice(0, 500)));
    expect(await reader.query({ authors: [key.pubkey], limit: 1e9 })).toHaveLength(520);
  });
}
