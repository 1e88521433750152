import type { Visibility } from '../../../lib/nostr/visibility.ts';
import type { Store } from '../../../lib/store/store.ts';
import { hasRoots, type Ranking, Ranks, rankTableOf, type TrustSettings } from '../../../lib/trust/ranks.ts';
import { FollowGraph } from './follow-graph.ts';
import { rankKeys } from './page-rank.ts';
import { readLists } from './read-lists.ts';

export const ONLY_ROOTS = 'no key of TRUST_ROOTS has a follow list here, so only those keys are trusted';

/** Reads the stored follow lists, and ranks their keys. It calls `onStep` often, which may throw to stop it. */
export async function computeRankings(
  store: Store,
  { TRUST_ROOTS = [], TRUST_MIN_RANK }: TrustSettings,
  bans: Visibility,
  onStep?: () => void,
): Promise<{ graph: FollowGraph; rankings: [string, Ranking][] }> {
  const graph = await FollowGraph.read(TRUST_ROOTS, bans.bannedAuthors, (authors) =>
    readLists(store, authors, bans, onStep),
  );
  return { graph, rankings: rankKeys(graph, TRUST_MIN_RANK, { onRound: onStep }) };
}

/** The running relay's ranks if they start from these roots. Otherwise it computes some, and does not store them. */
export async function ranksForCommand(
  store: Store,
  settings: TrustSettings,
  bans: Visibility,
): Promise<Ranks | undefined> {
  if (!hasRoots(settings)) return undefined;
  const table = rankTableOf(store, settings);
  const stored = (await table.isKept()) ? await table.read() : undefined;
  if (stored?.startsFrom(settings.TRUST_ROOTS ?? [])) return stored;
  const { graph, rankings } = await computeRankings(store, settings, bans);
  if (graph.followCount === 0) console.error(`Note: ${ONLY_ROOTS}.`);
  return Ranks.from(rankings, settings.TRUST_MIN_RANK);
}
