import { Worker } from 'node:worker_threads';
import type { Logger } from '../../../lib/log.ts';
import type { Hook } from '../../../lib/module-api.ts';
import { messageOf, type Placement } from '../policy.ts';
import { readLines } from './lines.ts';
import type { ModuleCall, ModuleReply, ModuleSetup } from './module-worker.ts';

const LOAD_TIMEOUT = 20_000;
const MAX_HEAP_MB = 512;
/** How long a thread that missed a time-out has to show that it is not caught in a loop. */
const PROBE_TIMEOUT = 1000;

/** One run of a module, in a thread, so that neither a loop nor a crash in it takes the relay along. */
export class ModuleThread {
  /** The hooks that the module has. Rejects if it does not load. */
  readonly loaded: Promise<Hook[]>;
  hasEnded = false;
  private readonly worker: Worker;
  private readonly waiting = new Map<number, { resolve(value: unknown): void; reject(error: unknown): void }>();
  private nextRef = 1;
  private probe?: NodeJS.Timeout;

  constructor(setup: ModuleSetup, placement: Placement, log: Logger) {
    this.worker = new Worker(new URL('./module-worker.js', import.meta.url), {
      workerData: setup,
      env: placement.environment(),
      stdout: true,
      stderr: true,
      resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB },
    });
    for (const stream of [this.worker.stdout, this.worker.stderr]) {
      readLines(stream, (line) => log.info({ output: line.slice(0, 2000) }, 'a policy module wrote'));
    }
    const timer = setTimeout(() => this.end('did not load in time'), LOAD_TIMEOUT);
    this.loaded = this.expect(0).finally(() => clearTimeout(timer)) as Promise<Hook[]>;
    this.worker.on('message', (reply: ModuleReply) =>
      this.hear('hooks' in reply ? { ref: 0, value: reply.hooks } : reply),
    );
    this.worker.on('error', (error) => this.end(`failed: ${messageOf(error)}`));
    this.worker.on('exit', () => this.end('exited'));
  }

  run(hook: Hook, args: unknown[], signal: AbortSignal): Promise<unknown> {
    const ref = this.nextRef++;
    signal.addEventListener('abort', () => {
      this.hear({ ref, error: 'timed out' });
      this.send({ abort: ref });
      this.checkAlive();
    });
    this.send({ ref, hook, args });
    return this.expect(ref);
  }

  end(cause: string): void {
    this.hasEnded = true;
    clearTimeout(this.probe);
    for (const { reject } of this.waiting.values()) reject(new Error(`the module ${cause}`));
    this.waiting.clear();
    void this.worker.terminate();
  }

  private send(call: ModuleCall): void {
    this.worker.postMessage(call);
  }

  private expect(ref: number): Promise<unknown> {
    if (this.hasEnded) return Promise.reject(new Error('the module has ended'));
    return new Promise((resolve, reject) => this.waiting.set(ref, { resolve, reject }));
  }

  private hear({ ref, value, error }: { ref: number; value?: unknown; error?: string }): void {
    const waiting = this.waiting.get(ref);
    this.waiting.delete(ref);
    if (error === undefined) waiting?.resolve(value);
    else waiting?.reject(new Error(`the module failed: ${error}`));
  }

  private checkAlive(): void {
    if (this.probe || this.hasEnded) return;
    const ref = this.nextRef++;
    this.probe = setTimeout(() => this.end('blocked its thread'), PROBE_TIMEOUT);
    this.send({ ref, args: [] });
    const done = (): void => {
      clearTimeout(this.probe);
      this.probe = undefined;
    };
    this.expect(ref).then(done, done);
  }
}
