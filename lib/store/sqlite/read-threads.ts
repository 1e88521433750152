// SQLite blocks the thread that calls it. These threads take the reads that would block a validator for long.
import { Worker } from 'node:worker_threads';
import { monotonicNow } from '../../clock.ts';
import { Refusal } from '../../nostr/refusal.ts';
import type { Visibility } from '../../nostr/visibility.ts';
import { TOO_SLOW } from '../results.ts';
import type { ReadOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { type ReadJob, type ResultOf, runJob } from './read-jobs.ts';
import type { FromReader, ToReader } from './read-worker.ts';

/** Milliseconds for which a read may hold the caller's own thread. */
const OWN_THREAD_TIME = 25;
const MAX_THREADS = 4;
/** A thread holds a page cache, so it ends after this many milliseconds without work. */
const IDLE_TIME = 60_000;
const LONGEST_TIMER = 2 ** 31 - 1;

class ReadThread {
  readonly exited: Promise<void>;
  idleTimer?: NodeJS.Timeout;
  private readonly worker: Worker;
  private known: Partial<Visibility> = {};
  private receive?: (answer: FromReader) => void;

  constructor(path: string, onExit: () => void) {
    this.worker = new Worker(new URL('./read-worker.js', import.meta.url), { name: 'reader', workerData: path });
    let failure = 'a reader thread ended';
    this.worker.on('message', (answer: FromReader) => this.receive?.(answer));
    this.worker.on('error', (error) => {
      failure = `a reader thread failed: ${error.message}`;
    });
    this.exited = new Promise((resolve) => {
      this.worker.on('exit', () => {
        onExit();
        this.receive?.({ failure });
        resolve();
      });
    });
  }

  async run(job: ReadJob, { visibility, now, deadline, maxBytes }: ReadOptions): Promise<unknown> {
    const changes = Object.entries(visibility).filter(([key, value]) => this.known[key as keyof Visibility] !== value);
    this.worker.postMessage({
      job,
      visibility: Object.fromEntries(changes),
      now,
      deadline,
      maxBytes,
    } satisfies ToReader);
    this.known = visibility;
    const answer = await new Promise<FromReader>((resolve) => {
      this.receive = resolve;
    });
    this.receive = undefined;
    if ('result' in answer) return answer.result;
    throw 'refusal' in answer ? Refusal.fromReason(answer.refusal) : new Error(answer.failure);
  }

  /** It finishes its job first. */
  close(): void {
    clearTimeout(this.idleTimer);
    this.worker.postMessage('close');
  }
}

export class ReadThreads {
  private readonly db: Connection;
  private readonly threads = new Set<ReadThread>();
  /** The last to finish is last, and is used first, so that spare threads run out their idle time. */
  private idle: ReadThread[] = [];
  /** Jobs that wait for a thread, oldest first. */
  private readonly waiting = new Set<(thread: ReadThread) => void>();
  private isClosed = false;

  constructor(db: Connection) {
    this.db = db;
  }

  async run<Job extends ReadJob>(job: Job, options: ReadOptions): Promise<ResultOf<Job>> {
    // FTS5 cannot be stopped between two matches, so a search is not even tried here.
    if (job.filters.every(({ search }) => search === undefined)) {
      try {
        return await runJob(this.db, job, options, monotonicNow() + OWN_THREAD_TIME);
      } catch (error) {
        if ((error as Error).message !== TOO_SLOW || monotonicNow() > options.deadline) throw error;
      }
    }
    const thread = await this.take(options.deadline);
    try {
      return (await thread.run(job, options)) as ResultOf<Job>;
    } finally {
      if (this.threads.has(thread) && !this.isClosed) this.offer(thread);
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const thread of this.threads) thread.close();
    await Promise.all([...this.threads].map(({ exited }) => exited));
  }

  private async take(deadline: number): Promise<ReadThread> {
    if (this.isClosed) throw new Error('the store is closed');
    const idle = this.idle.pop();
    clearTimeout(idle?.idleTimer);
    if (idle || this.threads.size < MAX_THREADS) return idle ?? this.start();
    return new Promise((resolve, reject) => {
      const accept = (thread: ReadThread): void => {
        clearTimeout(timer);
        resolve(thread);
      };
      const giveUp = (): void => {
        this.waiting.delete(accept);
        reject(Refusal.fromReason(TOO_SLOW));
      };
      const timer = setTimeout(giveUp, Math.min(deadline - monotonicNow(), LONGEST_TIMER)).unref();
      this.waiting.add(accept);
    });
  }

  private start(): ReadThread {
    const thread: ReadThread = new ReadThread(this.db.path, () => {
      this.forget(thread);
      if (this.waiting.size > 0 && !this.isClosed) this.offer(this.start());
    });
    this.threads.add(thread);
    return thread;
  }

  private offer(thread: ReadThread): void {
    const [accept] = this.waiting;
    if (accept) {
      this.waiting.delete(accept);
      accept(thread);
      return;
    }
    this.idle.push(thread);
    thread.idleTimer = setTimeout(() => {
      this.idle = this.idle.filter((other) => other !== thread);
      thread.close();
    }, IDLE_TIME).unref();
  }

  private forget(thread: ReadThread): void {
    clearTimeout(thread.idleTimer);
    this.threads.delete(thread);
    this.idle = this.idle.filter((other) => other !== thread);
  }
}
