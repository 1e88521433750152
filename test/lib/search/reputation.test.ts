// How trust and followers order a search.
import { beforeAll, expect, it } from 'vitest';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import { idsOf } from '../../support/events.ts';
import { describeStores, keyOf, make, NOW, react } from './support.ts';

const times = (count, create) => Array.from({ length: count }, (_, index) => create(index));

/** Newest first, like every list here. The flood is longer than any first look at the matches. */
const flood = times(60, (age) => make({ by: `fresh ${age}`, age, content: 'avocet' }));
const known = times(6, (index) =>
  make({ by: `friend ${index % 3}`, age: 100 + index, content: 'I saw an avocet today' }),
);
const [noticed, corrected] = [flood[40], make({ by: 'friend 0', age: 1, content: 'avocat' })];
const others = flood.filter((note) => note !== noticed);

/** Of these namesakes, only the oldest have followers, and those tie in threes. */
const namesakes = times(620, (age) => make({ by: `namesake ${age}`, kind: 0, age, content: { name: 'starling' } }));
const followed = namesakes.slice(-9);
const byFollowers = [6, 7, 8, 3, 4, 5, 0, 1, 2].map((place) => followed[place]);
const trustedNamesake = namesakes[600];
/** Keys that match nothing have more followers still, so the search has to look well down the ranking. */
const followers = new Map([
  ...times(300, (index) => [keyOf(`celebrity ${index}`), 50]),
  ...followed.map(({ pubkey }, place) => [pubkey, 1 + Math.floor(place / 3)]),
]);

const trusting = (...strangers) => ({
  banned: new Set(),
  trusted: new Set([...times(3, (index) => keyOf(`friend ${index}`)), trustedNamesake.pubkey, ...strangers]),
});

describeStores('trust and followers in a search', (subject) => {
  const lists = (filter, events, visibility) =>
    subject().settled(async () => expect(await subject().find(filter, visibility)).toEqual(idsOf(events)));

  beforeAll(async () => {
    await subject().write(...flood, ...known, corrected, ...namesakes, react('friend 1', noticed));
    await subject().store.saveFollowers(followers);
    subject().standing = trusting();
    await lists({ search: 'avocet sort:top', limit: 2 }, [noticed, known[0]]);
  });

  it('puts newcomers after the trusted, however many and new they are', async () => {
    await lists({ search: 'avocet' }, [...known, ...flood]);
    await lists({ search: 'avocet', limit: 8 }, [...known, ...flood.slice(0, 2)]);
    await lists({ search: 'avocet distinct:author', limit: 4 }, [...known.slice(0, 3), flood[0]]);
    await lists({ search: 'avocet sort:relevance', limit: 7 }, [...known, flood[0]]);
    expect(await subject().count({ search: 'avocet' })).toBe(66);
  });

  it('lifts that for include:spam', async () => {
    await lists({ search: 'avocet include:spam' }, [...flood, ...known]);
    await lists({ search: 'avocet sort:top include:spam', limit: 3 }, [noticed, ...others.slice(0, 2)]);
  });

  it('lets until reach each trusted note once', async () => {
    await lists({ search: 'avocet', until: NOW, limit: 3 }, known.slice(0, 3));
    await lists({ search: 'avocet', until: known[2].created_at - 1, limit: 3 }, known.slice(3));
  });

  it('keeps the place of a newcomer’s note that the trusted have engaged with', async () => {
    await lists({ search: 'avocet sort:hot' }, [noticed, ...known, ...others]);
  });

  it('puts no trusted correction above a newcomer’s exact match', async () => {
    const prefix = make({ by: 'fresh 0', age: 9, content: 'avocadt' });
    await subject().write(prefix);
    await lists({ search: 'avocad autocomplete:true' }, [prefix, corrected]);
  });

  it('ranks the most followed of any number of namesakes first, then the trusted, then the newest', async () => {
    const order = [...byFollowers, trustedNamesake, ...namesakes.slice(0, 2)];
    for (const search of ['starling', 'starl', 'sort:top']) {
      for (const limit of [1, 4, 12]) await lists({ kinds: [0], search, limit }, order.slice(0, limit));
    }
    await lists({ kinds: [0], search: 'starling', until: NOW - 560, limit: 4 }, order.slice(0, 4));
    await lists({ kinds: [0], search: 'starling include:spam', limit: 10 }, [...byFollowers, namesakes[0]]);
    const hiding = { ...SEE_ALL, bannedAuthors: new Set(order.slice(0, 3).map(({ pubkey }) => pubkey)) };
    await lists({ kinds: [0], search: 'starling', limit: 2 }, order.slice(3, 5), hiding);
  });

  it('lists the most followed profiles where the top keys have profiles too', async () => {
    await subject().store.saveFollowers(new Map(namesakes.map(({ pubkey }, age) => [pubkey, 1 + age])));
    await lists({ kinds: [0], search: 'sort:top', limit: 2 }, [namesakes[619], namesakes[618]]);
    await subject().store.saveFollowers(followers);
    await lists({ kinds: [0], search: 'sort:top', limit: 2 }, byFollowers.slice(0, 2));
  });

  it('cuts a result of profiles to its size in the order of followers', async () => {
    const maxBytes = 4.5 * JSON.stringify(followed[0]).length;
    const filter = { kinds: [0], search: 'starling', limit: 12 };
    const { events } = await subject().store.query([filter], { ...subject().options(), maxBytes });
    expect(events.map((json) => JSON.parse(json))).toEqual(byFollowers.slice(0, 4));
  });

  it('finds the trusted among a flood when they are too many to name, and treats all alike without trust', async () => {
    subject().standing = trusting(flood[59].pubkey, ...times(1000, (index) => keyOf(`stranger ${index}`)));
    await lists({ search: 'avocet', limit: 3 }, [flood[59], ...known.slice(0, 2)]);
    subject().standing = trusting(flood[9].pubkey, flood[33].pubkey);
    await lists({ search: 'avocet', limit: 3 }, [flood[9], flood[33], known[0]]);
    subject().standing = { banned: new Set(), trusted: new Set() };
    await lists({ search: 'avocet', limit: 3 }, flood.slice(0, 3));
  });
});
