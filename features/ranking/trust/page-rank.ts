// Personalised PageRank: how often a reader is at each key, who starts at a root and keeps going to a random follow.
import { MAX_HOPS, type Ranking } from '../../../lib/trust/ranks.ts';
import type { FollowGraph } from './follow-graph.ts';

/** The chance of going on. Otherwise, and at a key that follows nobody, the reader starts again. */
const DAMPING = 0.85;
/** Of all scores' changes together. Each round shrinks them by DAMPING at least, so this takes about 100 at most. */
const TOLERANCE = 1e-7;
/** A tenth of the score is this many points less, so the ranks from 100 to 0 span eight powers of ten. */
const POINTS_PER_TENFOLD = 12.5;
const MAX_RANKED_KEYS = 250_000;

/** By key number. They add up to 1. */
export function pageRank(graph: FollowGraph, onRound?: () => void): Float64Array {
  const { rootCount } = graph;
  let scores = new Float64Array(graph.keys.size).fill(1 / rootCount, 0, rootCount);
  let spare = new Float64Array(scores.length);
  for (let change = 1; change > TOLERANCE; [scores, spare] = [spare, scores]) {
    const [last, next] = [scores, spare.fill(0)];
    let passedOn = 0;
    onRound?.();
    graph.forEachList((author, follows, start, end) => {
      const given = DAMPING * (last[author] as number);
      const share = given / (end - start);
      passedOn += given;
      for (let place = start; place < end; place++) (next[follows[place] as number] as number) += share;
    });
    for (let root = 0; root < rootCount; root++) (next[root] as number) += (1 - passedOn) / rootCount;
    change = next.reduce((sum, score, key) => sum + Math.abs(score - (last[key] as number)), 0);
  }
  return scores;
}

/** The roots, which rank 100, and the other keys with the highest scores. Followers count from `minRank`. */
export function rankKeys(
  graph: FollowGraph,
  minRank: number,
  { maxKeys = MAX_RANKED_KEYS, onRound }: { maxKeys?: number; onRound?: () => void } = {},
): [string, Ranking][] {
  const scores = pageRank(graph, onRound);
  const highest = scores.reduce((most, score) => Math.max(most, score), 0);
  scores.fill(highest, 0, graph.rootCount);
  const { keys } = graph;
  const hops = graph.hops(MAX_HOPS);
  const kept = Uint32Array.from(hops.keys())
    .sort((a, b) => (scores[b] as number) - (scores[a] as number) || a - b)
    .subarray(0, maxKeys);
  const ranks = new Uint8Array(keys.size);
  for (const key of kept) {
    ranks[key] = Math.max(0, Math.round(100 + POINTS_PER_TENFOLD * Math.log10((scores[key] as number) / highest)));
  }
  const followers = new Uint32Array(keys.size);
  graph.forEachList((author, follows, start, end) => {
    if ((ranks[author] as number) < minRank) return;
    for (let place = start; place < end; place++) (followers[follows[place] as number] as number)++;
  });
  return Array.from(kept, (key) => [
    keys.keyOf(key),
    { rank: ranks[key] as number, hops: hops[key] as number, followers: followers[key] as number },
  ]);
}
