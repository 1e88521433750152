import { Worker } from 'node:worker_threads';
import type { Bus } from '../../lib/bus/bus.ts';
import { portsOf, ThreadBus, ThreadHub } from '../../lib/bus/threads/index.ts';
import type { Config } from '../../lib/config/config.ts';
import type { Logger } from '../../lib/log.ts';
import type { OwnWorkers } from '../../lib/service/feature.ts';
import { type Facts, type Launcher, type ToWorker, WORKER_ENTRY } from './control.ts';
import { Supervisor, type WorkerCounts } from './supervisor.ts';

export interface EmbeddedWorkers extends OwnWorkers {
  facts: Facts;
}

function threadLauncher(config: Config, log: Logger, hub: ThreadHub): Launcher {
  return (role, name, receive) => {
    const ticket = hub.join(name);
    // Closing a dead thread's descriptor of the database would drop the other threads' locks on it.
    const worker = new Worker(WORKER_ENTRY, { name, trackUnmanagedFds: false });
    worker.postMessage(
      { type: 'assign', assignment: { role, name, config, ticket } } satisfies ToWorker,
      portsOf(ticket),
    );
    worker.on('message', receive);
    worker.on('error', (error) => log.error({ err: error, name }, 'a worker crashed'));
    return {
      send: (message) => worker.postMessage(message),
      // Ending a thread that has native sockets open aborts the process, before the other roles could drain.
      kill: () => void (role === 'gateway' || worker.terminate()),
      ended: new Promise((resolve) => {
        worker.on('exit', (code) => {
          hub.leave(ticket.address);
          resolve(`exit code ${code}`);
        });
      }),
    };
  };
}

/** Runs workers as threads of this process. The caller holds the data folder's lock and has migrated the store. */
export async function startEmbeddedWorkers(
  config: Config,
  log: Logger,
  counts: WorkerCounts,
): Promise<EmbeddedWorkers> {
  const hub = new ThreadHub({ maxDepth: config.MAX_QUEUE_DEPTH });
  const supervisor = new Supervisor(config, log, threadLauncher(config, log, hub));
  const facts = await supervisor.start(counts);
  let bus: Bus | undefined;
  return {
    facts,
    get bus() {
      bus ??= new ThreadBus(hub.join('main'));
      return bus;
    },
    async stop() {
      const drained = await supervisor.stop();
      await bus?.close();
      return drained;
    },
  };
}
