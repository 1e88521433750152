import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import type { Config } from '../../../lib/config/config.ts';
import type { Visibility } from '../../../lib/nostr/visibility.ts';

export interface RankThreadData {
  config: Config;
  /** Shared memory, since the thread is too busy to read messages. 1 asks it to stop. */
  stop: Int32Array;
}

export interface RankSummary {
  keys: number;
  follows: number;
  trusted: number;
  isCutOff: boolean;
  milliseconds: number;
}

/** A limit makes the thread collect its garbage early. The largest graph needs about half of it. */
const HEAP_MB = 700;

/** Computes and stores the ranks on a thread of its own, with its own connection to the store. */
export class RankThread {
  private readonly stop = new Int32Array(new SharedArrayBuffer(4));
  private readonly worker: Worker;
  /** Resolves, once the thread has ended, to the reason. */
  private readonly ended: Promise<Error>;

  constructor(config: Config) {
    this.worker = new Worker(new URL('./rank-worker.js', import.meta.url), {
      name: 'trust',
      workerData: { config, stop: this.stop } satisfies RankThreadData,
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
      // Closing a dead thread's descriptor of the database would drop the other threads' locks on it.
      trackUnmanagedFds: false,
    });
    let reason = new Error('the ranking thread has ended');
    this.worker.on('error', (error: Error) => {
      reason = error;
    });
    this.ended = new Promise((resolve) => this.worker.on('exit', () => resolve(reason)));
  }

  /** One call at a time. After a rejection the thread is of no more use. */
  async rank(bans: Visibility, signal: AbortSignal): Promise<RankSummary> {
    if (this.worker.threadId === -1) throw await this.ended;
    this.worker.postMessage(bans);
    // This also rejects if the thread fails.
    const [summary] = await once(this.worker, 'message', { signal });
    return summary;
  }

  /** Cuts a computation short, and frees the thread's memory. */
  async end(): Promise<void> {
    Atomics.store(this.stop, 0, 1);
    this.worker.postMessage('end');
    await this.ended;
  }
}
