// The thread that reads the follow lists, ranks their keys and stores the ranks. Its memory goes when it ends.
import { parentPort, workerData } from 'node:worker_threads';
import { createLogger } from '../../../lib/log.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import { openStore } from '../../../lib/store/open.ts';
import { rankTableOf } from '../../../lib/trust/ranks.ts';
import { FollowGraph } from './follow-graph.ts';
import { rankKeys } from './page-rank.ts';
import type { RankJob, RankSummary } from './rank-thread.ts';

const { config, visibility, stop } = workerData as RankJob;
const store = await openStore({ ...config, CACHE_SIZE_MB: 0 }, createLogger('warn', 'trust'));

function throwIfStopped(): void {
  if (Atomics.load(stop, 0) === 1) throw new Error('the ranking was stopped');
}

try {
  const graph = await FollowGraph.read(config.TRUST_ROOTS ?? [], visibility.bannedAuthors, (authors) => {
    throwIfStopped();
    return store.scan({ kinds: [Kind.Follows], authors }, { visibility, now: nowInSeconds(), order: 'newest' });
  });
  const rankings = rankKeys(graph, config.TRUST_MIN_RANK, { onRound: throwIfStopped });
  throwIfStopped();
  await rankTableOf(store, config).write(rankings);
  const trusted = rankings.filter(([, { rank }]) => rank >= config.TRUST_MIN_RANK).length;
  const { keys, followCount: follows, isCutOff } = graph;
  parentPort?.postMessage({ keys: keys.length, follows, trusted, isCutOff } satisfies RankSummary);
} finally {
  await store.close();
}
