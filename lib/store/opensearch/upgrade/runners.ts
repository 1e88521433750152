// The two ways to run an upgrade: beside a storage worker's other work, or as a command that waits for it.
import { Gauge, type Registry } from 'prom-client';
import type { Measure } from '../../../cli/progress.ts';
import type { Logger } from '../../../log.ts';
import { backOff, pause, retrying } from '../../../retry.ts';
import { UsageError } from '../../../usage-error.ts';
import { Upgrader, type UpgraderParts, type UpgradeState } from './upgrader.ts';

const PAUSE_MS: Record<UpgradeState, number> = {
  'up to date': 2000,
  working: 0,
  elsewhere: 500,
  'waiting for older workers': 1000,
  'waiting for a snapshot': 10_000,
};
/** Short, since writes may be waiting for the next try. */
const MAX_BACK_OFF_MS = 3000;
/** Enough to outlast a switch that keeps failing, so that a command does not leave writes blocked. */
const MAX_ATTEMPTS = 12;

function watchUpgrade(registry: Registry, upgrader: Upgrader): void {
  new Gauge({
    name: 'nostr_store_upgrade_progress',
    help: 'How much of a new OpenSearch index has been filled, from 0 to 0.99. It is 1 when no upgrade is under way.',
    aggregator: 'min',
    registers: [registry],
    collect() {
      this.set(upgrader.progress ? Math.min(upgrader.progress.fraction, 0.99) : 1);
    },
  });
}

function reporter(log: Logger): (state: UpgradeState) => void {
  let lastWait: UpgradeState | undefined;
  return (state) => {
    if (!state.startsWith('waiting') || state === lastWait) return;
    lastWait = state;
    log.warn(`the new index is filled, and the switch is ${state} to end`);
  };
}

async function keepUpgrading(upgrader: Upgrader, log: Logger, signal: AbortSignal): Promise<void> {
  const report = reporter(log);
  let failures = 0;
  while (!signal.aborted) {
    try {
      const state = await upgrader.step();
      failures = 0;
      report(state);
      await pause(PAUSE_MS[state], signal);
    } catch (error) {
      if (failures === 0 && upgrader.progress && !signal.aborted) {
        log.warn({ err: error }, 'a step of the upgrade failed, and will be tried again');
      }
      await pause(backOff(failures++, MAX_BACK_OFF_MS), signal);
    }
  }
  await upgrader.stop();
}

/** Does every upgrade that comes up. The returned function stops that, and disconnects `parts.redis`. */
export function upgradeInBackground(parts: UpgraderParts, registry: Registry): () => Promise<void> {
  const stopping = new AbortController();
  const upgrader = new Upgrader({ ...parts, signal: stopping.signal });
  watchUpgrade(registry, upgrader);
  const running = keepUpgrading(upgrader, parts.log, stopping.signal);
  return async () => {
    stopping.abort();
    await running;
    parts.redis.disconnect();
  };
}

/** Resolves false if only the switch is left, and it has to wait for older workers. */
export async function upgradeNow(
  upgrader: Upgrader,
  log: Logger,
  onProgress?: (measure: Measure) => void,
): Promise<boolean> {
  const report = reporter(log);
  try {
    for (;;) {
      const state = await retrying(
        () => upgrader.step(),
        (error) => !(error instanceof UsageError),
        MAX_ATTEMPTS,
        (_, failures) => pause(backOff(failures, MAX_BACK_OFF_MS)),
      );
      report(state);
      const { progress } = upgrader;
      if (progress) onProgress?.({ events: progress.documents, fraction: progress.fraction });
      if (state === 'up to date' || state === 'waiting for older workers') return state === 'up to date';
      await pause(PAUSE_MS[state]);
    }
  } finally {
    await upgrader.stop();
  }
}
