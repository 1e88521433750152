import { Requester } from '../../lib/bus/requester.ts';
import type { Config } from '../../lib/config/config.ts';
import { createLogger } from '../../lib/log.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { callRelay } from './command-socket.ts';

/** Runs a validator's procedure from a command. It needs no key: whoever can reach the data or Redis is the operator. */
export async function callRunningRelay<T>(config: Config, procedure: string): Promise<T> {
  if (config.mode === 'embedded') return callRelay<T>(config.DATA_DIR, procedure);
  const bus = await (await import('../../lib/bus/redis/index.ts')).openRedisBus(
    config,
    createLogger('error', 'command'),
  );
  const requester = await Requester.open(bus);
  try {
    return await requester.call<T>(procedure, null);
  } catch (error) {
    throw error instanceof Refusal ? new UsageError(`No validator of the cluster answered (${error.message}).`) : error;
  } finally {
    requester.close();
    await bus.close();
  }
}
