import cluster from 'node:cluster';
import { fileURLToPath } from 'node:url';
import type { Config } from '../../lib/config/config.ts';
import type { Logger } from '../../lib/log.ts';
import { type FromWorker, type Launcher, type ToWorker, WORKER_ENTRY } from './control.ts';

/** node:cluster lets gateways share a port on either transport, and ends workers whose supervisor is gone. */
export function processLauncher(config: Config, log: Logger): Launcher {
  return (role, name, receive) => {
    // The argument only labels the process for `ps`.
    cluster.setupPrimary({ exec: fileURLToPath(WORKER_ENTRY), args: [name] });
    const worker = cluster.fork();
    // A process misses what is sent before it listens.
    let unsent: ToWorker[] | undefined = [{ type: 'assign', assignment: { role, name, config } }];
    const send = (message: ToWorker): void => {
      if (unsent) unsent.push(message);
      else if (worker.isConnected()) worker.send(message);
    };
    worker.on('message', (message: FromWorker) => {
      if (message.type !== 'waiting') return receive(message);
      const messages = unsent ?? [];
      unsent = undefined;
      for (const waiting of messages) send(waiting);
    });
    worker.on('error', (error) => log.warn({ err: error, name }, 'could not reach a worker'));
    return {
      send,
      kill: () => worker.process.kill('SIGKILL'),
      ended: new Promise((resolve) => worker.on('exit', (code, signal) => resolve(signal ?? `exit code ${code}`))),
    };
  };
}
