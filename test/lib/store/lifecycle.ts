import { expect, onTestFinished, test } from 'vitest';
import { StoreCopy } from '../../../features/transfer/copy-store.ts';
import { contentsOf } from '../../../features/transfer/store-contents.ts';
import { newestFirst } from '../../../lib/nostr/event.ts';
import { idsOf, now, randomHex } from '../../support/events.ts';
import { eventually } from '../../support/relay.ts';
import { collect, event, recordOf, StorePair } from './support.ts';

/** Makes events of one new author. */
function someone() {
  const pubkey = randomHex();
  return { pubkey, mine: { authors: [pubkey] }, make: (fields) => event({ pubkey, ...fields }) };
}

export function lifecycleCases(store, target) {
  test('an event is stored once, whether repeated in a batch, later, or on two instances at once', async () => {
    const [first, raced] = [event(), event()];
    expect((await store().write(first, first)).sort()).toEqual(['duplicate', 'stored']);
    expect(await store().write(first)).toEqual(['duplicate']);
    const outcomes = await Promise.all([store().writer, store().reader].map((each) => each.write([recordOf(raced)])));
    expect(outcomes.flat().sort()).toEqual(['duplicate', 'stored']);
    expect(await store().write()).toEqual([]);
  });

  test('the newest version wins, and the lowest id on a tie', async () => {
    const { make, mine } = someone();
    const old = make({ kind: 0, created_at: 1, tags: [['t', mine.authors[0]]] });
    const [low, high] = ['1', '2'].map((digit) =>
      make({ kind: 0, created_at: 2, id: mine.authors[0].slice(1) + digit }),
    );
    for (const version of [old, high, low]) expect(await store().write(version)).toEqual(['stored']);
    expect(await store().write(old, high, low)).toEqual(['superseded', 'superseded', 'duplicate']);
    expect(await store().find(mine)).toEqual([low]);
    expect(await store().find([{ ids: [old.id, high.id] }, { '#t': mine.authors }])).toEqual([]);
    expect(await store().count({ '#t': mine.authors })).toBe(0);
  });

  test('each d value is an address of its own', async () => {
    const { make, mine } = someone();
    const long = 'd'.repeat(40_000);
    const events = ['', 'a', 'A', 'a:b', '\ud800', '\ud801', long, `${long}e`].map((d) =>
      make({ kind: 39802, tags: [['d', d]] }),
    );
    await store().write(...events);
    expect(await store().write(make({ kind: 39802, created_at: 1 }))).toEqual(['superseded']);
    expect(idsOf(await store().find(mine))).toEqual(idsOf(events.sort(newestFirst)));
  });

  test("a deletion by id works before or after its target, and only on the author's own events", async () => {
    const { make } = someone();
    const [before, after, foreignBefore, foreignAfter] = [make(), make({ kind: 0 }), event(), event()];
    const targets = [before, after, foreignBefore, foreignAfter];
    const deletion = make({ kind: 5, created_at: 1, tags: targets.map(({ id }) => ['e', id]) });
    await store().write(before, foreignBefore);
    expect(await store().write(deletion)).toEqual(['stored']);
    expect(await store().write(...targets)).toEqual(['deleted', 'deleted', 'duplicate', 'stored']);
    await store().write(make({ kind: 5, tags: [['e', deletion.id]] }));
    expect(await store().find({ ids: idsOf([...targets, deletion]) })).toEqual(
      [foreignBefore, foreignAfter, deletion].sort(newestFirst),
    );
  });

  test('a deletion by address covers versions up to its own time', async () => {
    const { make, pubkey, mine } = someone();
    const version = (created_at) => make({ kind: 30023, created_at, tags: [['d', 'x:y']] });
    const deletion = (created_at) => ({ kind: 5, created_at, tags: [['a', `30023:${pubkey}:x:y`]] });
    await store().write(version(5));
    await store().write(make(deletion(10)), make(deletion(7)), event(deletion(99)));
    expect(await store().count({ ...mine, kinds: [30023] })).toBe(0);
    const later = version(11);
    expect(await store().write(version(10))).toEqual(['deleted']);
    expect(await store().write(later)).toEqual(['stored']);
    expect(await store().find({ ...mine, kinds: [30023] })).toEqual([later]);
  });

  test('a recipient may delete a gift wrap, and nothing else that names them', async () => {
    const { make, pubkey } = someone();
    const [wrap, message] = [1059, 4].map((kind) => event({ kind, tags: [['p', pubkey]] }));
    await store().write(wrap, message);
    await store().write(
      make({
        kind: 5,
        tags: [
          ['e', wrap.id],
          ['e', message.id],
        ],
      }),
    );
    expect(await store().find({ '#p': [pubkey] })).toEqual([message]);
    expect(await store().write(wrap)).toEqual(['deleted']);
  });

  test('a request to vanish holds at once, however much it covers', async () => {
    const { make, pubkey, mine } = someone();
    const toThem = { tags: [['p', pubkey]] };
    const gone = Array.from({ length: 1500 }, (_, index) =>
      index % 2 ? make({ content: 'hello' }) : event({ kind: 1059, ...toThem }),
    );
    const request = make({ kind: 62 });
    const kept = [make({ created_at: 1001 }), event({ kind: 1059, created_at: 1001, ...toThem }), event(toThem)];
    await store().write(...gone, ...kept);
    await store().write(make({ kind: 62, created_at: 5000, content: 'elsewhere' }));
    expect(await store().count(mine)).toBe(752);
    await store().write(request);
    const filters = [{ ...mine, until: 2000 }, { '#p': [pubkey] }];
    for (let pass = 0; pass < 2; pass++) {
      expect(await store().find(filters.map((filter) => ({ ...filter, limit: 2 })))).toEqual(
        [...kept, request].sort(newestFirst),
      );
      expect(await store().count(filters)).toBe(4);
      expect(await store().scan({ ids: idsOf(gone) })).toEqual([]);
      expect(await store().find({ ids: [gone[0].id] })).toEqual([]);
      expect(new Set(await store().write(...gone.slice(0, 20), make()))).toEqual(new Set(['deleted']));
      await store().settle();
    }
  });

  test("a key's newest request to vanish replaces its older ones, in any order", async () => {
    const { make, mine } = someone();
    const elsewhere = (created_at) => make({ kind: 62, created_at, content: 'elsewhere' });
    const [newest, ...tied] = Array.from({ length: 6 }, () => make({ kind: 62 })).sort(newestFirst);
    const later = elsewhere(1001);
    await store().write(later, ...Array.from({ length: 600 }, () => elsewhere(900)));
    await store().write(make({ kind: 62, created_at: 999 }), tied[2], tied[1]);
    expect(await store().find(mine)).toEqual([later, tied[1]]);
    await Promise.all([store().write(newest), store().reader.write([recordOf(tied[0])])]);
    for (let pass = 0; pass < 2; pass++) {
      expect(await store().write(tied[4], elsewhere(950), newest)).toEqual(['superseded', 'superseded', 'duplicate']);
      expect(await store().find(mine)).toEqual([later, newest]);
      await store().settle();
    }
  });

  test('a large deletion holds at once', async () => {
    const { make, mine } = someone();
    const notes = Array.from({ length: 1500 }, () => make());
    await store().write(...notes);
    await store().write(make({ kind: 5, tags: notes.map(({ id }) => ['e', id]) }));
    expect(await store().count({ ...mine, kinds: [1] })).toBe(0);
  });

  test('a deletion takes effect even where it is itself refused', async () => {
    const { make } = someone();
    const note = make({ created_at: 2000 });
    await store().write(make({ kind: 62 }), note);
    expect(await store().write(make({ kind: 5, tags: [['e', note.id]] }))).toEqual(['deleted']);
    expect(await store().find({ ids: [note.id] })).toEqual([]);
  });

  test('an event is not served from the second when it expires, and is swept', async () => {
    const { make, mine } = someone();
    const expiry = now() - 100;
    const [expiring, lasting] = [String(expiry), 'soon'].map((value) => make({ tags: [['expiration', value]] }));
    await store().write(expiring, lasting);
    expect(await store().count(mine, { now: expiry - 1 })).toBe(2);
    expect(await store().find(mine, { now: expiry })).toEqual([lasting]);
    expect(await store().count(mine, { now: expiry })).toBe(1);
    let time = now();
    await eventually(async () => {
      time += 60;
      await store().settle(time);
      expect(await store().find(mine, { now: expiry - 1 })).toEqual([lasting]);
    });
  });

  test('a removed event may be published again', async () => {
    const { make, mine } = someone();
    const events = [make({ created_at: 2 }), make({ kind: 0, created_at: 1 })];
    await store().write(...events);
    expect(await store().writer.remove([...idsOf(events), events[0].id, randomHex()])).toBe(2);
    expect(await store().find(mine)).toEqual([]);
    expect(await store().write(...events)).toEqual(['stored', 'stored']);
    expect(await store().find(mine)).toEqual(events);
  });

  test.each(['removed', 'expired', 'deleted'])('a version that was %s lets no older one back', async (fate) => {
    const { make, mine } = someone();
    const newest = make({ kind: 10002, tags: fate === 'expired' ? [['expiration', String(now() - 1)]] : [] });
    await store().write(newest);
    if (fate === 'removed') await store().writer.remove([newest.id]);
    if (fate === 'deleted') await store().write(make({ kind: 5, tags: [['e', newest.id]] }));
    await store().settle();
    expect(await store().write(make({ kind: 10002, created_at: 999 }))).toEqual(['superseded']);
    expect(await store().find({ ...mine, kinds: [10002] })).toEqual([]);
    expect(await store().write(make({ kind: 10002, created_at: 1001 }))).toEqual(['stored']);
  });

  test('a copy of a store keeps out the versions that the original keeps out', async () => {
    const [origin, copy] = await Promise.all([StorePair.open(target), StorePair.open(target)]);
    onTestFinished(() => Promise.all([origin.destroy(), copy.destroy()]));
    const { make } = someone();
    const [deleted, removed, kept] = [0, 3, 10002].map((kind) => make({ kind }));
    const expired = make({
      kind: 30023,
      tags: [
        ['d', 'é:\ud800'],
        ['expiration', String(now() - 1)],
      ],
    });
    const request = event({ kind: 62 });
    const newest = [deleted, removed, kept, expired, request];
    const older = newest.map((each) => ({ ...each, id: randomHex(), created_at: 999, tags: each.tags.slice(0, 1) }));
    await origin.write(...newest);
    await origin.write(make({ kind: 5, tags: [['e', deleted.id]] }));
    await origin.writer.remove([removed.id]);

    await copy.write(older[0]);
    await new StoreCopy(contentsOf(origin.reader), copy.writer).run();
    expect(await copy.find({})).toEqual(await origin.find({}));
    expect(await copy.find({ kinds: [0] })).toEqual([]);
    expect(await copy.write(...older)).toEqual(Array(5).fill('superseded'));
    expect(await copy.write(removed)).toEqual(['stored']);
  });

  test('tombstones outlive their requests, and carry over to another store', async () => {
    const [author, leaver] = [someone(), someone()];
    const article = () => author.make({ kind: 30023, tags: [['d', 'é:\ud800']] });
    const covered = [author.make(), article(), leaver.make()];
    const unseen = Array.from({ length: 1200 }, () => randomHex());
    const address = `30023:${author.pubkey}:é:\ud800`;
    const requests = [
      author.make({ kind: 5, tags: [['a', address], ...[covered[0].id, ...unseen].map((id) => ['e', id])] }),
      leaver.make({ kind: 62 }),
    ];
    await store().write(...requests);
    await store().writer.remove(idsOf(requests));
    const tombstones = (await collect(store().reader.tombstones())).filter(
      (each) => [author.pubkey, leaver.pubkey].includes(each.pubkey) || each.address === address,
    );
    expect(tombstones).toHaveLength(1203);
    expect(tombstones).toContainEqual({ type: 'id', id: covered[0].id, pubkey: author.pubkey });
    expect(tombstones).toContainEqual({ type: 'address', address, until: 1000 });
    expect(tombstones).toContainEqual({ type: 'vanish', pubkey: leaver.pubkey, until: 1000 });

    const other = await StorePair.open(target);
    try {
      const kept = author.make();
      await other.write(...covered, kept);
      await other.writer.restoreTombstones(tombstones);
      expect(await other.find({})).toEqual([kept]);
      expect(await other.write(...covered, author.make({ id: unseen[0] }))).toEqual(Array(4).fill('deleted'));
    } finally {
      await other.destroy();
    }
  });
}
