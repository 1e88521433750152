import { monotonicNow } from '../lib/clock.ts';
import type { Logger } from '../lib/log.ts';

/** npm passes a terminal's Ctrl-C on, so the same signal can arrive twice at once. */
const REPEAT_GRACE = 1000;

/** Drains and exits on SIGTERM or SIGINT. `stop` resolves to whether it finished. A later signal exits at once. */
export function stopOnSignal(log: Logger, stop: () => Promise<boolean>): void {
  let signalledAt: number | undefined;
  const onSignal = async (signal: string): Promise<void> => {
    if (signalledAt !== undefined) {
      if (monotonicNow() - signalledAt > REPEAT_GRACE) process.kill(process.pid, 'SIGKILL');
      return;
    }
    signalledAt = monotonicNow();
    log.info({ signal }, 'draining');
    const drained = await stop();
    log.info({ drained }, 'stopped');
    process.exit(drained ? 0 : 1);
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
}
