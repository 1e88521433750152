import { describe, expect, it } from 'vitest';
import { FollowGraph, LIMITS } from '../../../features/ranking/trust/follow-graph.ts';
import { pageRank, rankKeys } from '../../../features/ranking/trust/page-rank.ts';
import { serializeEvent } from '../../../lib/nostr/event.ts';
import { keyOf, make } from '../../lib/search/support.ts';

const crowd = (name, count) => Array.from({ length: count }, (_, index) => `${name} ${index}`);

const decoy = keyOf('decoy');
const DECOYS = [
  ...['not a key', `${decoy}0`, decoy.slice(1), decoy.toUpperCase(), `š${decoy.slice(1)}`].map((value) => ['p', value]),
  ['t', decoy],
  ['t', 'p', decoy],
  ['t', `["p","${decoy}"]`],
];

function graphOf(follows, { roots = ['root'], banned = [], limits = LIMITS } = {}) {
  const lists = Object.entries(follows).map(([by, names]) =>
    make({
      by,
      kind: 3,
      tags: [...DECOYS, ...names.map((name) => ['p', keyOf(name)])],
      content: [['p', decoy]],
    }),
  );
  // A reader may give more than it is asked for.
  const page = lists.map((list) => serializeEvent(list));
  const listsOf = () => [page];
  return FollowGraph.read(roots.map(keyOf), new Set(banned.map(keyOf)), listsOf, limits);
}

const keysOf = ({ keys }) => Array.from({ length: keys.size }, (_, number) => keys.keyOf(number));

async function rankingsOf(follows, options) {
  const rankings = new Map(rankKeys(await graphOf(follows, options), 20, options));
  return (name) => rankings.get(keyOf(name));
}

describe('the ranking of keys', () => {
  it('solves the PageRank equations, without repeated follows or those of oneself', async () => {
    const graph = await graphOf({ root: ['a', 'b', 'a', 'root'], a: ['b'] });
    const [a, b] = [0.85 / 2, 0.85 / 2 + 0.85 ** 2 / 2];
    expect(keysOf(graph)).toEqual(['root', 'a', 'b'].map(keyOf));
    expect([...pageRank(graph)]).toEqual([1, a, b].map((share) => expect.closeTo(share / (1 + a + b), 6)));
  });

  it('falls with each step through long lists, and counts only trusted followers', async () => {
    const of = await rankingsOf({
      root: crowd('a', 500),
      'a 0': crowd('b', 500),
      'b 0': crowd('c', 500),
      'c 0': ['a 1'],
    });
    expect(['root', 'a 1', 'b 0', 'c 0'].map(of)).toEqual([
      { rank: 100, hops: 0, followers: 0 },
      { rank: 65, hops: 1, followers: 1 },
      { rank: 31, hops: 2, followers: 1 },
      { rank: 0, hops: 3, followers: 1 },
    ]);
  });

  it('gives nothing to a ring of strangers, or through a banned key', async () => {
    const ring = crowd('fresh', 200);
    const follows = {
      root: ['a', 'traitor'],
      traitor: ring,
      ...Object.fromEntries(ring.map((name) => [name, [...ring, 'a']])),
    };
    expect((await rankingsOf(follows))('fresh 0').rank).toBeGreaterThan(20);
    const of = await rankingsOf(follows, { banned: ['traitor'] });
    expect(['traitor', 'fresh 0', 'a'].map(of)).toEqual([undefined, undefined, { rank: 99, hops: 1, followers: 1 }]);
  });

  it('finds the shortest way to a key, in whatever order the lists come', async () => {
    const of = await rankingsOf({ d: ['e'], root: ['a', 'b'], a: ['c'], c: ['d'], b: ['d'] });
    expect(['c', 'd', 'e'].map((name) => of(name).hops)).toEqual([2, 2, 3]);
  });

  it('passes nothing to or from a banned root', async () => {
    const of = await rankingsOf(
      { root: ['a', 'rogue'], rogue: ['b'] },
      { roots: ['root', 'rogue'], banned: ['rogue'] },
    );
    expect([of('rogue').followers, of('a').followers, of('b')]).toEqual([0, 1, undefined]);
  });

  it('keeps the nearest keys and the best ranks where it meets a limit', async () => {
    const follows = { root: ['a', 'b'], a: ['b', 'c'], c: ['d'] };
    expect((await graphOf(follows)).isCutOff).toBe(false);
    for (const limit of [{ keys: 3 }, { follows: 2 }]) {
      const graph = await graphOf(follows, { limits: { ...LIMITS, ...limit } });
      expect([graph.isCutOff, keysOf(graph)]).toEqual([true, ['root', 'a', 'b'].map(keyOf)]);
    }
    const of = await rankingsOf(follows, { maxKeys: 2 });
    expect(['root', 'a', 'b', 'c'].filter(of)).toEqual(['root', 'b']);
  });
});
