// What each event costs a worker that has no share in it, but reads the log or the journal. More workers do not lower it.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Filter } from '../../lib/nostr/filter.ts';
import { freePort } from '../../tools/servers/ports.ts';
import { Questions } from '../load/ask.ts';
import { Audience } from '../load/audience.ts';
import { withSockets } from '../load/socket.ts';
import { Cluster, type Worker } from '../relays/rookery.ts';
import { cpuSeconds, growthOf, settle } from '../relays/usage.ts';
import { CHAT, chatFrames, newAuthors, publishAll } from './live.ts';
import type { Trial } from './trial.ts';

const LISTENERS = 500;
const EVENTS_PER_SECOND_OF_RUN = 5000;
/** Just enough queries for every validator to go on reading the journal. */
const QUERY_INTERVAL = 100;

const anyKey = (): string => randomBytes(32).toString('hex');

export async function followers(trial: Trial): Promise<void> {
  const { relay } = trial;
  if (!(relay instanceof Cluster)) return;
  const port = await freePort();
  const added = [
    ...(await relay.add('gateway', 1, { PORT: String(port) })),
    ...(await relay.add('validator', 1, { VALIDATOR_QUEUES: 'queries' })),
  ];
  await withSockets(`ws://127.0.0.1:${port}`, LISTENERS, async (sockets) => {
    // These match nothing, but each event's author and tags have to be looked up.
    await new Audience().add(sockets, (): Filter[] => [
      { kinds: [CHAT], authors: Array.from({ length: 50 }, anyKey), limit: 0 },
      { kinds: [CHAT], '#p': [anyKey()], limit: 0 },
    ]);
    await measure(trial, added);
  }).finally(() => relay.remove(added));
}

async function measure(trial: Trial, workers: Worker[]): Promise<void> {
  const processes = (): Record<string, number[]> =>
    Object.fromEntries(workers.map(({ role, child }) => [role, [child.pid as number]]));
  const count = Math.ceil(trial.options.seconds * EVENTS_PER_SECOND_OF_RUN);
  const tags = (): string[][] => [
    ['e', anyKey()],
    ['p', anyKey()],
  ];
  await withSockets(trial.relay.url, 1, async (sockets) => {
    for (const isTimed of [false, true]) {
      const frames = chatFrames(newAuthors(100), count, tags);
      await settle(trial.relay);
      const before = cpuSeconds({ processes });
      let isWriting = true;
      const writing = publishAll(trial, frames).finally(() => {
        isWriting = false;
      });
      const asking = async (): Promise<void> => {
        for (; isWriting; await sleep(QUERY_INTERVAL)) {
          await new Questions([{ verb: 'REQ', filter: { kinds: [CHAT], limit: 1 } }]).ask(sockets, () => true);
        }
      };
      await Promise.all([writing, asking()]);
      if (!isTimed) continue;
      for (const [role, seconds] of Object.entries(growthOf(before, cpuSeconds({ processes })))) {
        trial.record("CPU time for other workers' events", role, (seconds * 1e6) / count, 'µs');
      }
    }
  });
}
