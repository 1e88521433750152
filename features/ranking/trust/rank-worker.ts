// The thread that ranks the keys and stores the ranks, once for each message.
import { on } from 'node:events';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { createLogger } from '../../../lib/log.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';
import { openStore } from '../../../lib/store/open.ts';
import { rankTableOf } from '../../../lib/trust/ranks.ts';
import { computeRankings } from './compute.ts';
import type { RankSummary, RankThreadData } from './rank-thread.ts';

const { config, stop } = workerData as RankThreadData;
const port = parentPort as MessagePort;
const store = await openStore({ ...config, CACHE_SIZE_MB: 0 }, createLogger('warn', 'trust'));

function throwIfStopped(): void {
  if (Atomics.load(stop, 0) === 1) throw new Error('the ranking was stopped');
}

async function rank(bans: Visibility): Promise<RankSummary> {
  const startedAt = performance.now();
  const { graph, rankings } = await computeRankings(store, config, bans, throwIfStopped);
  throwIfStopped();
  await rankTableOf(store, config).write(rankings);
  return {
    keys: graph.keys.size,
    follows: graph.followCount,
    trusted: rankings.filter(([, { rank }]) => rank >= config.TRUST_MIN_RANK).length,
    isCutOff: graph.isCutOff,
    milliseconds: Math.round(performance.now() - startedAt),
  };
}

try {
  for await (const [bans] of on(port, 'message')) {
    if (bans === 'end') break;
    port.postMessage(await rank(bans));
  }
} finally {
  await store.close();
}
