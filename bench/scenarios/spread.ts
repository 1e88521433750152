// Whether added workers get their share.
import { Questions } from '../load/ask.ts';
import { withSockets } from '../load/socket.ts';
import { fetchMetrics } from '../relays/metrics.ts';
import { Cluster, type Worker, type WorkerRole } from '../relays/rookery.ts';
import { sum } from '../relays/usage.ts';
import { COMMON_SHAPES } from '../workload/shapes.ts';
import { chatFrames, newAuthors, publishAll } from './live.ts';
import type { Trial } from './trial.ts';

const ADDED = 2;
const LANES: [role: WorkerRole, queue: string, work: string][] = [
  ['validator', 'events', 'events'],
  ['validator', 'queries', 'queries'],
  ['storage', 'verified', 'events'],
];

async function takenFrom(queue: string, { monitorUrl }: Worker): Promise<number> {
  const metrics = await fetchMetrics(monitorUrl);
  return Number(new RegExp(`^nostr_batch_size_sum\\{queue="${queue}"\\} (\\S+)`, 'm').exec(metrics)?.[1] ?? 0);
}

export async function spread(trial: Trial): Promise<void> {
  const { relay } = trial;
  if (!(relay instanceof Cluster)) return;
  const added = await Promise.all([relay.add('validator', ADDED), relay.add('storage', ADDED)]);
  await measureShares(trial, relay).finally(() => relay.remove(added.flat()));
}

async function measureShares(trial: Trial, relay: Cluster): Promise<void> {
  const { options } = trial;
  const tally = (): Promise<number[][]> =>
    Promise.all(
      LANES.map(([role, queue]) =>
        Promise.all(relay.workers.filter((worker) => worker.role === role).map((worker) => takenFrom(queue, worker))),
      ),
    );
  const before = await tally();
  await publishAll(trial, chatFrames(newAuthors(100), Math.ceil(options.seconds * 10_000)));
  const draw = trial.draw('spread');
  const rounds = Array.from({ length: Math.ceil(options.seconds * 250) }, () =>
    Object.values(COMMON_SHAPES).map((shape) => shape(draw)),
  );
  const { answers } = await withSockets(relay.url, 32, (sockets) =>
    new Questions(rounds.flat()).ask(sockets, () => true),
  );
  trial.check('spread', answers);
  const after = await tally();

  for (const [lane, [role, queue, work]] of LANES.entries()) {
    const taken = (after[lane] ?? []).map((count, worker) => count - (before[lane]?.[worker] ?? 0));
    if (sum(taken) === 0) throw new Error(`no ${role} reports work from the ${queue} queue`);
    for (const [worker, count] of taken.entries()) {
      const name = `${work}: ${role} ${worker + 1}${worker >= taken.length - ADDED ? ' (added)' : ''}`;
      trial.record('Spread over workers', name, (100 * count) / sum(taken), '%');
    }
  }
}
