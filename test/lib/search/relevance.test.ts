// Searches as people type them, with the answers that a reader would expect. The events are invented, and the answers
// are model-labelled.
import { neventEncode, npubEncode } from 'nostr-tools/nip19';
import { beforeAll, expect, it } from 'vitest';
import { describeStores, HOUR, keyOf, likes, make } from './support.ts';

const NOTES = [1, 30023];
const PEOPLE = [0];
const MARA = npubEncode(keyOf('mara'));

/** Newest first. */
const notes = {
  etf: ['Another week, another bitcoin ETF headline. Wake me when something ships.'],
  mention: [`Thanks for the stickers nostr:${MARA}`],
  photo: ['Sunrise at the beach https://image.nostr.example/7f3a.jpg'],
  might: ['You might be right about the fees'],
  gm: ['GM #Nostr ☕', [['t', 'nostr']]],
  teach: ['Each one teach one'],
  surf: ['Surf at the beach this morning https://video.example/a91.mp4'],
  chant: ['Bitcoin bitcoin BITCOIN'],
  keys: ['Don’t paste your keys into websites'],
  toot: [
    'Trying nostr through a bridge, and it is not bad',
    [['proxy', 'https://social.example/@ed/1', 'activitypub']],
  ],
  night: ['Good night, everyone. The node is synced.'],
  bomDia: ['Bom dia! Hoje eu não vou olhar o preço do bitcoin'],
  wallet: ['I dont trust a Lightning wallet that has no backup'],
  meetup: ['Meetup on Friday, bring a friend', [['t', 'Nostr']]],
  tokyo: ['東京でビットコインの勉強会をします'],
  guide: ['Flour, water, salt and a long night in the fridge.', [['title', 'Sourdough for beginners']], 30023],
};
const profiles = {
  club1: { name: 'Mara Finch fan club' },
  club2: { name: 'mara finch fan club 2' },
  impostor: { name: 'Mara Finch', about: 'Send one sat, get two back' },
  marathon: { name: 'marathoner', nip05: 'run@miles.com', about: 'miles.com' },
  mara: { name: 'mara', display_name: 'Mara Finch 🐦', nip05: 'mara@finch.example' },
  joao: { name: 'João', about: 'Eu sou de Lisboa e não vivo sem café' },
  sean: { name: "Seán O'Neill", about: 'I run a relay with Mara' },
};
const followers = { mara: 30, marathon: 40, sean: 5, impostor: 1 };

const events = Object.fromEntries([
  ...Object.entries(notes).map(([name, [content, tags, kind]], place) => [
    name,
    make({ by: `author of ${name}`, age: place * HOUR, kind, tags, content }),
  ]),
  ...Object.entries(profiles).map(([by, content], place) => [by, make({ by, kind: 0, age: place * HOUR, content })]),
]);
const followLists = Array.from({ length: 40 }, (_, place) => {
  const followed = Object.keys(followers).filter((name) => place < followers[name]);
  return make({ by: `follower ${place}`, kind: 3, tags: followed.map((name) => ['p', keyOf(name)]) });
});

const labelled = [
  [NOTES, 'bitcoin', 'etf chant bomDia'],
  [NOTES, 'bitcoin sort:relevance', 'chant etf bomDia'],
  [NOTES, 'bitcion', 'etf chant bomDia'],
  [NOTES, 'bitcoin language:pt', 'bomDia'],
  [NOTES, 'night', 'night guide'],
  [NOTES, 'night sort:top', 'guide night'],
  [NOTES, 'beach', 'photo surf'],
  [NOTES, 'beach video:true', 'surf'],
  [NOTES, 'media:true video:false', 'photo'],
  [NOTES, '#nostr', 'gm meetup'],
  [NOTES, 'nostr media:false', 'gm toot'],
  [NOTES, 'nostr media:false protocol:nostr', 'gm'],
  [NOTES, 'protocol:activitypub', 'toot'],
  [NOTES, 'dont', 'keys wallet'],
  [NOTES, "don't trust", 'wallet'],
  [NOTES, 'lightening wallet', 'wallet'],
  [NOTES, 'sourd autocomplete:true', 'guide'],
  [NOTES, 'ビットコイン', 'tokyo'],
  [NOTES, MARA, 'mention'],
  [NOTES, `nostr:${neventEncode({ id: events.night.id })}`, 'night'],
  [PEOPLE, 'Mara Finch', 'mara impostor club1 club2'],
  [PEOPLE, 'mara', 'mara impostor club1 club2 marathon sean'],
  [PEOPLE, '@mar', 'marathon mara impostor club1 club2'],
  [PEOPLE, 'mara@finch.example', 'mara'],
  [PEOPLE, 'sort:top', 'marathon mara sean impostor club1 club2 joao'],
  [PEOPLE, 'joao', 'joao'],
  [PEOPLE, 'oneill', 'sean'],
  [PEOPLE, 'language:pt', 'joao'],
  [PEOPLE, MARA, 'mara'],
  [PEOPLE, keyOf('mara'), 'mara'],
];

describeStores('what a reader expects', (subject) => {
  const namesFor = async (filter) =>
    (await subject().find(filter)).map((id) => Object.keys(events).find((name) => events[name].id === id)).join(' ');

  beforeAll(async () => {
    await subject().write(
      ...Object.values(events),
      ...followLists,
      ...likes(9, events.might),
      ...likes(2, events.guide),
    );
    await subject().countFollowers();
    await subject().settled(async () => expect(await namesFor({ search: 'sort:top', limit: 2 })).toBe('might guide'));
  });

  it.each(labelled)('kinds %j: %s', async (kinds, search, names) => {
    expect(await namesFor({ kinds, search })).toBe(names);
  });
});
