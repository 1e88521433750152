import { npubEncode } from 'nostr-tools/nip19';
import { beforeAll, expect, it } from 'vitest';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { author, idsOf } from '../../support/events.ts';
import { collect } from '../store/support.ts';
import { cases, corpus } from './corpus.ts';
import { describeStores, HOUR, keyOf, likes, make, NOW, react, zap, zaps } from './support.ts';

const namesOf = (ids) => ids.map((id) => Object.keys(corpus).find((name) => corpus[name].id === id) ?? id).sort();

describeStores('search', (subject) => {
  const lists = (filter, events, visibility) =>
    subject().settled(async () => expect(await subject().find(filter, visibility)).toEqual(idsOf(events)));

  beforeAll(async () => {
    await subject().write(...Object.values(corpus));
    await lists({ search: 'finale' }, [corpus.huge]);
  });

  it.each(cases)('$search', async ({ search, names }) => {
    expect(namesOf(await subject().find({ search }))).toEqual(names);
    expect(await subject().count({ search })).toBe(names.length);
  });

  it('counts more filters than one query can hold, with events that the index does not show yet', async () => {
    const mine = { authors: [keyOf('counted')] };
    const excluded = (index) => Array.from({ length: 31 }, (_, place) => `-x${index}y${place}`).join(' ');
    const searches = Array.from({ length: 100 }, (_, index) => ({ ...mine, search: `w${index} ${excluded(index)}` }));
    const plain = Array.from({ length: 400 }, (_, index) => ({ ...mine, kinds: [1, 7], '#t': [`t${index}`, 'x'] }));
    const contents = ['w0', 'w0 w99', 'w50', 'w50 x50y30'];
    await subject().write(...contents.map((content) => make({ by: 'counted', content })));
    await subject().settled(async () => expect(await subject().count(...searches)).toBe(3));
    await subject().write(
      make({
        by: 'counted',
        tags: [
          ['t', 't0'],
          ['t', 't399'],
        ],
      }),
    );
    expect(await subject().count(...plain, ...searches)).toBe(4);
  });

  it('finds and excludes phrases that repeat a word many times', async () => {
    const [five, four] = [5, 4].map((count) => make({ by: 'laugher', content: `oh ${'ha '.repeat(count)}no ha ha` }));
    await subject().write(five, four, react('fan', five), react('fan', four));
    const authors = [keyOf('laugher')];
    for (const [search, found] of [
      ['"ha ha ha ha ha"', five],
      ['"ha ha ha ha ha no" sort:top', five],
      ['-"ha ha ha ha ha"', four],
      ['oh -"ha ha ha ha ha" sort:top', four],
      ['"oh ha ha" "ha ha no" "no ha ha" -"oh ha ha ha ha no"', five],
    ]) {
      await lists({ search, authors }, [found]);
      expect(await subject().count({ search, authors })).toBe(1);
    }
  });

  it('orders by relevance before it applies the limit', async () => {
    const ranked = [
      make({ age: 50, content: 'on the ridge we saw a lot', tags: [['subject', 'Osprey nests']] }),
      make({ age: 40, content: 'so many osprey nests up there' }),
      make({ age: 20, content: 'nests of the osprey up there' }),
      make({ age: 30, content: 'nests of an osprey up there' }),
    ];
    await subject().write(...ranked, make({ age: 10, content: 'ospray nests' }));
    await lists(
      { search: 'osprey nests' },
      [2, 3, 1, 0].map((place) => ranked[place]),
    );
    await lists({ search: 'osprey nests sort:relevance' }, ranked);
    await lists({ search: 'osprey nests sort:relevance', limit: 2 }, ranked.slice(0, 2));
    const both = [
      { search: 'osprey nests sort:relevance', limit: 2 },
      { search: '"the osprey"', limit: 5 },
      { search: 'osprey', limit: 1 },
    ];
    const { events } = await subject().store.query(both, subject().options());
    expect(events.map((json) => JSON.parse(json))).toEqual([ranked[0], ranked[1], ranked[2]]);
    expect(await subject().count(...both)).toBe(4);
  });

  it('puts a whole name before a prefix, and both before the about text', async () => {
    const ranked = [{ name: 'Wren' }, { name: 'wrenna' }, { name: 'x', about: 'wren' }].map((content, index) =>
      make({ by: `wren ${index}`, kind: 0, age: 10 - index, content }),
    );
    await subject().write(...ranked);
    await lists({ kinds: [0], search: 'wren' }, ranked);
  });

  it('reaches each note once for a client that pages with until', async () => {
    const texts = ['curlew', 'I heard a curlew on the moor', 'curlew calls to curlew across the moor'];
    const notes = Array.from({ length: 21 }, (_, age) => make({ age, content: texts[age % 3] }));
    await subject().write(...notes);
    await lists({ search: 'curlew' }, notes);
    for (let start = 0; start < notes.length; start += 5) {
      await lists({ search: 'curlew', until: NOW - start, limit: 5 }, notes.slice(start, start + 5));
    }
  });

  it('corrects a word only while no event that the reader may see has it', async () => {
    const [near, exact] = [make({ content: 'gannot' }), make({ by: 'diver', kind: 9, content: 'gannet' })];
    await subject().write(near, exact);
    await lists({ search: 'gannett' }, [exact]);
    await lists({ search: 'gannot' }, [near]);
    await lists({ search: 'gannet', kinds: [1] }, []);
    for (const hiding of [{ privateKinds: [9] }, { bannedAuthors: new Set([exact.pubkey]) }]) {
      await lists({ search: 'gannet' }, [near], { ...SEE_ALL, ...hiding });
    }
    await subject().store.remove([exact.id]);
    expect(await subject().find({ search: 'gannet' })).toEqual([near.id]);
    const { unknownWords } = await subject().store.query([{ search: 'gannet gannot', limit: 0 }], subject().options());
    expect(unknownWords).toEqual(['gannet']);
  });

  it('puts no correction above an exact match, in any order', async () => {
    const [exact, near] = [
      make({ by: 'auk', kind: 0, age: 9, content: { name: 'puffinry' } }),
      make({ content: 'muffin' }),
    ];
    await subject().write(exact, near, ...likes(3, near));
    for (const sort of ['', 'sort:top', 'sort:hot', 'sort:relevance'])
      await lists({ search: `puffin ${sort}` }, [exact, near]);
  });

  it('puts a pasted key’s profile before its mentions, within the filter', async () => {
    const search = npubEncode(keyOf('pasted'));
    const [profile, mention] = [make({ by: 'pasted', kind: 0, age: 9, content: {} }), make({ content: search })];
    await subject().write(profile, mention, make({ by: 'pasted' }));
    await lists({ search }, [profile, mention]);
    await lists({ search, kinds: [0] }, [profile]);
    await lists({ search, kinds: [1] }, [mention]);
    await lists({ search, authors: [mention.pubkey] }, [mention]);
    await lists({ search }, [mention], { ...SEE_ALL, bannedAuthors: new Set([profile.pubkey]) });
    const scanned = await collect(subject().store.scan({ search }, { ...subject().options(), order: 'newest' }));
    expect(scanned.map((json) => JSON.parse(json))).toEqual([mention, profile]);
  });

  it('ranks people by their names and then by followers, and sort:top by followers alone', async () => {
    const people = [{ name: 'Stork' }, { name: 'stork' }, { name: 'storkington' }, { about: 'a stork' }].map(
      (content, place) => make({ by: `stork ${place}`, kind: 0, age: 9 - place, content }),
    );
    const follow = (by, places, age = 5) =>
      make({ by, kind: 3, age, tags: places.map((place) => ['p', people[place].pubkey]) });
    const order = (...places) => places.map((place) => people[place]);
    await subject().write(...people, follow('f1', [0, 2, 3]), follow('f2', [2, 3]), follow('f3', [3, 3, 3]));
    await subject().write(...[1, 2].map(() => make({ tags: [['p', people[1].pubkey]] })), follow('stork 1', [1]));
    await subject().countFollowers();
    await lists({ kinds: [0], search: 'stork' }, people);
    await lists({ kinds: [0], search: 'stork', limit: 1 }, order(0));
    await lists({ kinds: [0], search: 'stork sort:top' }, order(3, 2, 0, 1));
    await lists({ kinds: [0], search: 'sort:top', limit: 3 }, order(3, 2, 0));
    await subject().countFollowers({ ...SEE_ALL, bannedAuthors: new Set([keyOf('f1')]) });
    await lists({ kinds: [0], search: 'stork' }, order(1, 0, 2, 3));
    await subject().write(follow('f1', [1], 4));
    await subject().countFollowers();
    await lists({ kinds: [0], search: 'stork sort:top' }, order(3, 2, 1, 0));
    await lists({ kinds: [0], search: 'stork' }, order(1, 0, 2, 3));
  });

  it('puts a whole name before a longer one, even with fewer followers', async () => {
    const [whole, longer] = ['Ibis Grey ⚡', 'Ibis Grey fan club'].map((name, place) =>
      make({ by: name, kind: 0, age: 9 - place, content: { name } }),
    );
    await subject().write(whole, longer, make({ by: 'member', kind: 3, tags: [['p', longer.pubkey]] }));
    await subject().countFollowers();
    await lists({ kinds: [0], search: 'ibis' }, [longer, whole]);
    await lists({ kinds: [0], search: 'ibis grey' }, [whole, longer]);
  });

  it('combines with tags, ids and visibility, and hidden events use up no limit', async () => {
    const tagged = make({ age: 9, content: 'plover', tags: [['t', 'shore']] });
    const [banned, hidden] = [make({ by: 'banned', content: 'plover' }), make({ kind: 9, content: 'plover' })];
    await subject().write(tagged, banned, hidden, ...likes(2, banned), ...likes(2, hidden));
    const visibility = { ...SEE_ALL, privateKinds: [9], bannedAuthors: new Set([banned.pubkey]) };
    for (const search of ['plover', 'plover sort:top']) {
      await lists({ search, '#t': ['shore'] }, [tagged]);
      await lists({ search, ids: [banned.id, corpus.fox.id] }, [banned]);
      await lists({ search, limit: 1 }, [tagged], visibility);
    }
  });

  it('never returns a replaced, deleted or expired event, even before upkeep', async () => {
    const old = make({ by: 'tern', kind: 0, age: 9, content: { name: 'dunlin' } });
    const note = make({ by: 'tern', age: 8, content: 'dunlin' });
    const expiring = make({ age: 7, content: 'dunlin', tags: [['expiration', String(NOW + HOUR)]] });
    await subject().write(old, note, expiring, ...likes(1, note));
    await lists({ search: 'dunlin sort:top' }, [note, expiring, old]);
    await subject().write(
      make({ by: 'tern', kind: 0, content: {} }),
      make({ by: 'tern', kind: 5, tags: [['e', note.id]] }),
    );
    for (const search of ['dunlin', 'dunlin sort:top']) {
      const later = { ...subject().options(), now: NOW + HOUR };
      expect(await subject().find({ search })).toEqual([expiring.id]);
      expect((await subject().store.query([{ search, limit: 9 }], later)).events).toEqual([]);
    }
  });
});

describeStores('ranking', (subject) => {
  const lists = (search, by, events) =>
    subject().settled(async () => {
      expect(await subject().find({ search, authors: [keyOf(by)], kinds: [1, 30023] })).toEqual(idsOf(events));
    });

  it('orders by each mode’s formula', async () => {
    const [old, day, hour, quiet] = [100, 24, 1, 0].map((hours) => make({ by: 'modes', age: hours * HOUR }));
    await subject().write(old, day, hour, quiet, ...likes(8, old), ...likes(1, old, '-'), ...likes(1, hour));
    await subject().write(...likes(2, day), ...likes(2, day, '👎'));
    await lists('sort:top', 'modes', [old, day, hour, quiet]);
    await lists('sort:hot', 'modes', [day, hour, old, quiet]);
    await lists('sort:rising', 'modes', [hour, day, quiet]);
    await lists('sort:controversial', 'modes', [day, old]);
  });

  it('counts each kind of engagement, each key once, and never the author', async () => {
    const [seven, target, six] = [1, 3, 2].map((age) => make({ by: 'kinds', age }));
    const tags = [['e', target.id]];
    await subject().write(
      ...[seven, target, six, ...likes(7, seven), ...likes(6, six)],
      ...[1, 6, 7, 16, 1111].map((kind) => make({ by: `key ${kind}`, kind, tags })),
      ...[zap(author(), target), zap(author(), target, { receipt: { P: undefined } })],
      ...[react('key 1', target), react('kinds', target), make({ by: 'reporter', kind: 1984, tags })],
    );
    // Exactly seven: level with a newer event that has seven, and above a newer one that has six.
    await lists('sort:top', 'kinds', [seven, target, six]);
    await subject().write(make({ by: 'quoter', tags: [['q', target.id]] }));
    await lists('sort:top', 'kinds', [target, seven, six]);
  });

  it('keeps an address’s engagers across versions, and counts a key once over id and address', async () => {
    const version = (age) => make({ by: 'writer', kind: 30023, age, tags: [['d', 'x'.repeat(600)]] });
    const [first, second, two, one] = [version(9), version(8), ...[1, 2].map((age) => make({ by: 'writer', age }))];
    const address = ['a', `30023:${first.pubkey}:${'x'.repeat(600)}`];
    await subject().write(first, two, one, ...likes(2, two), ...likes(1, one));
    await subject().write(
      ...['a', 'b'].map((by) => make({ by, kind: 7, tags: [address] })),
      ...['a', 'c'].map((by) => react(by, first)),
    );
    await lists('sort:top', 'writer', [first, two, one]);
    await subject().write(second, react('a', second));
    await lists('sort:top', 'writer', [two, second, one]);
  });

  it('gives no weight to zap receipts without a signed request', async () => {
    const [liked, boosted] = [2, 1].map((age) => make({ by: 'bare', age }));
    const bare = (_, index) => zap(author(), boosted, { receipt: { P: keyOf(`${index}`), description: undefined } });
    await subject().write(liked, boosted, ...likes(1, liked), ...Array.from({ length: 5 }, bare));
    await lists('sort:top', 'bare', [liked, boosted]);
  });

  it('ranks by sats zapped, with each request once and at its lowest amount', async () => {
    const [large, several, copied, liked] = [4, 3, 2, 1].map((age) => make({ by: 'paid', age }));
    const original = zap(author(), copied, { sats: 50, request: { amount: undefined } });
    const copyOf = (bolt11) =>
      make({ kind: 9735, tags: original.tags.map((tag) => (tag[0] === 'bolt11' ? ['bolt11', bolt11] : tag)) });
    const regular = author();
    await subject().write(large, several, copied, liked, ...likes(9, liked), zap(author(), large, { sats: 100 }));
    await subject().write(...[1, 2, 3].map(() => zap(regular, several, { sats: 30 })));
    await subject().write(original, copyOf('lnbc500n1pqqq'), copyOf('lnbc1m1pqqq'));
    await lists('sort:zaps', 'paid', [large, several, copied, liked]);
  });

  it('leaves out a banned engager, zap sender or wallet, until the ban is lifted', async () => {
    const notes = [4, 3, 2, 1].map((age) => make({ by: 'judged', age }));
    const [liked, sent, signed, quiet] = notes;
    const sender = author();
    await subject().write(...notes, react('spammer', liked), zap(sender, sent, { receipt: { P: undefined } }));
    await subject().write(...zaps(2, signed, { wallet: 'forger' }));
    await lists('sort:top', 'judged', [signed, sent, liked, quiet]);
    const { standing } = subject();
    subject().standing = { ...standing, banned: new Set([keyOf('spammer'), sender.pubkey, keyOf('forger')]) };
    for (const sort of ['top', 'hot', 'rising', 'zaps']) await lists(`sort:${sort}`, 'judged', notes.toReversed());
    await subject().write(react('spammer', sent), react('fan', liked));
    await lists('sort:top', 'judged', [liked, quiet, signed, sent]);
    await subject().store.close();
    await subject().open();
    subject().standing = standing;
    await lists('sort:top', 'judged', [signed, sent, liked, quiet]);
  });

  it('counts only trusted keys, while there are any', async () => {
    const [known, crowded, quiet] = [3, 2, 1].map((age) => make({ by: 'vouched', age }));
    await subject().write(known, crowded, quiet, react('friend', known), ...likes(3, crowded));
    await lists('sort:top', 'vouched', [crowded, known, quiet]);
    const { standing } = subject();
    const trust = (...names) => ({ ...standing, trusted: new Set(names.map(keyOf)) });
    subject().standing = trust('friend');
    await lists('sort:top', 'vouched', [known, quiet, crowded]);
    subject().standing = trust('fan + 0');
    await lists('sort:top', 'vouched', [crowded, quiet, known]);
    subject().standing = standing;
    await lists('sort:top', 'vouched', [crowded, known, quiet]);
  });

  it('does not make old engagement new when an article is edited', async () => {
    const version = (hours) => make({ by: 'editor', kind: 30023, age: hours * HOUR, tags: [['d', 'essay']] });
    const [first, edited] = [version(80), version(1)];
    const tags = [['a', `30023:${first.pubkey}:essay`]];
    const [three, one, none] = [2, 3, 0].map((hours) => make({ by: 'editor', age: hours * HOUR }));
    const early = Array.from({ length: 16 }, (_, index) => make({ by: `${index}`, kind: 7, age: 73 * HOUR, tags }));
    await subject().write(first, ...early, three, one, none, ...likes(3, three), ...likes(1, one));
    await subject().write(edited);
    await lists('sort:top', 'editor', [edited, three, one, none]);
    // Three days before the edit, sixteen engagers are worth two.
    await lists('sort:hot', 'editor', [three, edited, one, none]);
    await lists('sort:rising', 'editor', [three, one, none, edited]);
    await subject().write(make({ by: '0', kind: 1111, tags }));
    // A new receipt does not make an old request new.
    const named = { e: undefined, a: tags[0][1] };
    await subject().write(zap(author(), edited, { requestAge: 200 * HOUR, request: named, receipt: named }));
    await lists('sort:rising', 'editor', [three, edited, one, none]);
  });

  it('counts reactions that came first, even across a restart', async () => {
    const [target, newer] = [9, 1].map((age) => make({ by: 'late', age }));
    await subject().write(newer, ...likes(1, newer), ...likes(2, target));
    await lists('sort:top', 'late', [newer]);
    await subject().write(target);
    await subject().store.close();
    await subject().open();
    await lists('sort:top', 'late', [target, newer]);
  });

  it('takes back an engagement that is deleted, vanishes or is removed', async () => {
    const notes = [5, 4, 3, 2, 1].map((age) => make({ by: 'undone', age }));
    const [kept, deleted, vanished, removed, none] = notes;
    const reactions = [kept, kept, deleted, vanished, removed].map((note, index) =>
      react(index === 3 ? 'leaver' : 'fan', note),
    );
    await subject().write(...notes, ...reactions);
    await lists('sort:top', 'undone', [removed, vanished, deleted, kept, none]);
    await subject().write(
      make({ by: 'fan', kind: 5, tags: [0, 2].map((index) => ['e', reactions[index].id]) }),
      make({ by: 'leaver', kind: 62, tags: [['relay', 'ALL_RELAYS']] }),
    );
    await subject().store.remove([reactions[4].id]);
    await lists('sort:top', 'undone', [kept, none, removed, vanished, deleted]);
  });

  it('takes back an engagement that expires', async () => {
    const [target, newer] = [9, 1].map((age) => make({ by: 'fleeting', age }));
    const reaction = react('fan', target);
    reaction.tags.push(['expiration', String(NOW + HOUR)]);
    await subject().write(target, newer, reaction);
    await lists('sort:top', 'fleeting', [target, newer]);
    subject().skew = 2 * HOUR;
    await lists('sort:top', 'fleeting', [newer, target]);
  });
});
