// Gives a command the relay's write path: the running relay's, or else workers of the command's own.

import { availableParallelism } from 'node:os';
import { Requester } from '../../../lib/bus/requester.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import type { Config } from '../../../lib/config/config.ts';
import type { Logger } from '../../../lib/log.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import { pause } from '../../../lib/retry.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { ROLL_CALL_TOPIC, STORAGE_BEAT_TOPIC } from '../../../lib/service/health.ts';
import { migrateStore, openStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { connectToRelay } from '../command-socket.ts';
import { type Intake, intakeOf, type Provenance } from '../intake.ts';

export interface WritePath {
  intake: Intake;
  close(): void | Promise<void>;
}

const ROLL_CALL_TIME = 3000;
/** A relay takes the lock a moment before it listens. */
const WAIT_FOR_SOCKET = 10_000;

export async function openWritePath(
  host: CommandHost,
  config: Config,
  log: Logger,
  provenance: Provenance,
): Promise<WritePath> {
  if (config.mode === 'embedded') return embedded(host, config, log, provenance);
  const running = await clusterWorkers(config, log, provenance);
  if (running) return running;
  console.error(
    "The cluster's workers do not answer, so this command runs its own. Live subscribers will see nothing.",
  );
  return ownWorkers(host, config, log, provenance);
}

async function embedded(host: CommandHost, config: Config, log: Logger, provenance: Provenance): Promise<WritePath> {
  const { lockDataDir } = await import('../../../lib/data-lock.ts');
  for (const deadline = monotonicNow() + WAIT_FOR_SOCKET; monotonicNow() < deadline; await pause(100)) {
    const running = await connectToRelay(config.DATA_DIR, provenance);
    if (running) return running;
    // Held until the process ends.
    if (lockDataDir(config.DATA_DIR)) return ownWorkers(host, config, log, provenance);
  }
  throw new UsageError(
    `Another Rookery process is using ${config.DATA_DIR} and takes no events. Stop it, and try again.`,
  );
}

/** Undefined unless both a validator and a storage worker answer, since events would only wait in the queues. */
async function clusterWorkers(config: Config, log: Logger, provenance: Provenance): Promise<WritePath | undefined> {
  const bus = await (await import('../../../lib/bus/redis/index.ts')).openRedisBus(config, log);
  const requester = await Requester.open(bus);
  const close = (): Promise<void> => {
    requester.close();
    return bus.close();
  };
  const storageHeard = new AbortController();
  await bus.subscribe(STORAGE_BEAT_TOPIC, () => storageHeard.abort());
  await bus.publish(ROLL_CALL_TOPIC, null);
  await pause(ROLL_CALL_TIME, storageHeard.signal);
  const call = { verb: 'CALL', name: 'store.status', params: null } as const;
  if (storageHeard.signal.aborted && (await requester.ask('queries', call, ROLL_CALL_TIME)).type === 'value') {
    return { intake: intakeOf(requester, config, provenance), close };
  }
  await close();
  return undefined;
}

async function ownWorkers(host: CommandHost, given: Config, log: Logger, provenance: Provenance): Promise<WritePath> {
  // These workers serve this command, and start none of the relay's own exchanges or publishing.
  const config = { ...given, MIRRORS: undefined, BACKFILL: false, PUBLISH_TRENDS: false, PUBLISH_ASSERTIONS: false };
  await migrateStore(config, log);
  const workers = await host.startWorkers(config, log, { validator: availableParallelism(), storage: 1 });
  const requester = await Requester.open(workers.bus);
  return {
    intake: intakeOf(requester, config, provenance),
    async close() {
      requester.close();
      await workers.stop();
      if (config.mode === 'embedded') await finishUpkeep(config, log);
    },
  };
}

/** The last events are indexed for search after their commit, and no relay is running to do it. */
async function finishUpkeep(config: Config, log: Logger): Promise<void> {
  const store = await openStore(config, log);
  while (await store.upkeep(nowInSeconds()));
  await store.close();
}
