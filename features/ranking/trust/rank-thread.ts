import { Worker } from 'node:worker_threads';
import type { Config } from '../../../lib/config/config.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';

export interface RankJob {
  config: Config;
  visibility: Visibility;
  /** Shared memory, since the thread is too busy to read messages. 1 asks it to stop. */
  stop: Int32Array;
}

export interface RankSummary {
  keys: number;
  follows: number;
  trusted: number;
  isCutOff: boolean;
}

/** A limit makes the thread collect its garbage early. The largest graph needs about half of it. */
const HEAP_MB = 700;

/** Computes and stores the ranks on a thread of its own, with its own connection to the store. */
export function rankInThread(config: Config, visibility: Visibility, signal?: AbortSignal): Promise<RankSummary> {
  const stop = new Int32Array(new SharedArrayBuffer(4));
  const askToStop = (): void => void Atomics.store(stop, 0, 1);
  signal?.throwIfAborted();
  signal?.addEventListener('abort', askToStop);
  const worker = new Worker(new URL('./rank-worker.js', import.meta.url), {
    name: 'trust',
    workerData: { config, visibility, stop } satisfies RankJob,
    resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
    // Closing a dead thread's descriptor of the database would drop the other threads' locks on it.
    trackUnmanagedFds: false,
  });
  return new Promise((resolve, reject) => {
    let outcome: RankSummary | Error = new Error('the ranking thread ended early');
    const note = (value: RankSummary | Error): void => {
      outcome = value;
    };
    worker.on('message', note).on('error', note);
    worker.on('exit', () => {
      signal?.removeEventListener('abort', askToStop);
      if (outcome instanceof Error) reject(outcome);
      else resolve(outcome);
    });
  });
}
