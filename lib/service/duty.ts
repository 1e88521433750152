import { monotonicNow } from '../clock.ts';
import { backOff, pause } from '../retry.ts';
import type { ServiceContext, Stoppable } from './context.ts';

const LEASE = 5000;
const RENEWAL = 1000;
/** Work that lasted this long had recovered, so its next failure starts the back-off afresh. */
const STEADY = 30_000;

export interface Duty {
  /** The lease's name. */
  key: string;
  /** What the log calls it. */
  label: string;
  /** Runs until it fails or the signal aborts. */
  work(signal: AbortSignal): Promise<void>;
  /** Hears each time that the lease turns out to be another worker's. */
  onStandby?(): void;
  longestBackOff?: number;
  /** Every relay has this duty, so its start is no news. */
  isRoutine?: boolean;
}

/** Runs a duty on one worker of the cluster, again after each failure. Another takes over when the lease runs out. */
export function runOnOneWorker({ bus, log }: Pick<ServiceContext, 'bus' | 'log'>, duty: Duty): Required<Stoppable> {
  const stopping = new AbortController();
  let term: { ending: AbortController; done: Promise<void> } | undefined;

  const serve = async (signal: AbortSignal): Promise<void> => {
    log[duty.isRoutine ? 'debug' : 'info'](`${duty.label}: running on this worker`);
    for (let failures = 0; !signal.aborted; failures++) {
      const startedAt = monotonicNow();
      try {
        await duty.work(signal);
      } catch (error) {
        if (!signal.aborted)
          log.warn({ cause: (error as Error).message }, `${duty.label}: interrupted, will try again`);
      }
      if (monotonicNow() - startedAt > STEADY) failures = 0;
      await pause(backOff(failures, duty.longestBackOff), signal);
    }
  };
  const endTerm = async (): Promise<void> => {
    term?.ending.abort();
    await term?.done;
    term = undefined;
  };
  const contend = async (): Promise<void> => {
    for (let heldUntil = 0; !stopping.signal.aborted; await pause(RENEWAL, stopping.signal)) {
      const askedAt = monotonicNow();
      const isOurs = await bus.claim(duty.key, bus.address, LEASE).catch(() => undefined);
      if (isOurs !== undefined) heldUntil = isOurs ? askedAt + LEASE : 0;
      if (isOurs === false) duty.onStandby?.();
      if (!isOurs && monotonicNow() >= heldUntil) await endTerm();
      else if (!term && !stopping.signal.aborted) {
        const ending = new AbortController();
        term = { ending, done: serve(ending.signal) };
      }
    }
    await endTerm();
  };

  const contending = contend();
  return {
    stop() {
      stopping.abort();
      return contending;
    },
  };
}
