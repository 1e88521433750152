import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import type { Store } from '../../../lib/store/store.ts';
import { hasRoots, type Ranking, Ranks, rankTableOf, type TrustSettings } from '../../../lib/trust/ranks.ts';
import { FollowGraph } from './follow-graph.ts';
import { rankKeys } from './page-rank.ts';

/** Reads the stored follow lists, and ranks their keys. It calls `onStep` often, which may throw to stop it. */
export async function computeRankings(
  store: Store,
  { TRUST_ROOTS = [], TRUST_MIN_RANK }: TrustSettings,
  bans: Visibility,
  onStep?: () => void,
): Promise<{ graph: FollowGraph; rankings: [string, Ranking][] }> {
  const visibility = { ...bans, privateKinds: [] };
  const graph = await FollowGraph.read(TRUST_ROOTS, bans.bannedAuthors, (authors) => {
    onStep?.();
    return store.scan({ kinds: [Kind.Follows], authors }, { visibility, now: nowInSeconds(), order: 'newest' });
  });
  return { graph, rankings: rankKeys(graph, TRUST_MIN_RANK, { onRound: onStep }) };
}

/** The relay's stored ranks if they start from these roots. Otherwise it computes some, and does not store them. */
export async function ranksForCommand(
  store: Store,
  settings: TrustSettings,
  bans: Visibility,
): Promise<Ranks | undefined> {
  if (!hasRoots(settings)) return undefined;
  const stored = await rankTableOf(store, settings).read();
  if (stored?.startsFrom(settings.TRUST_ROOTS ?? [])) return stored;
  return Ranks.from((await computeRankings(store, settings, bans)).rankings, settings.TRUST_MIN_RANK);
}
