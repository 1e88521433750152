import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../../lib/clock.ts';
import { coalesce } from '../../../lib/coalesce.ts';
import type { Logger } from '../../../lib/log.ts';
import type { Hook } from '../../../lib/module-api.ts';
import type { Placement } from '../policy.ts';
import { ModuleThread } from './module-thread.ts';
import type { ModuleSetup } from './module-worker.ts';
import { watchFiles } from './watch-files.ts';

const RESTART_PAUSE = 500;

/** Keeps a module running: loads it again when it ends, or when its file changes and the new version loads. */
export class ModuleRunner {
  private readonly setup: ModuleSetup;
  private readonly wanted: readonly Hook[];
  private readonly placement: Placement;
  private readonly log: Logger;
  private readonly load = coalesce(() => this.replaceThread());
  private hooks: readonly Hook[] = [];
  private thread?: ModuleThread;
  private restarting?: Promise<void>;
  private lastLoadAt = 0;
  private unwatch?: () => void;
  private isStopped = false;

  /** A module that has none of the `wanted` hooks is checked, and then keeps no thread. */
  constructor(setup: ModuleSetup, wanted: readonly Hook[], placement: Placement, log: Logger) {
    this.setup = { ...setup, path: resolve(placement.folder, setup.path) };
    this.wanted = wanted;
    this.placement = placement;
    this.log = log.child({ module: setup.path });
  }

  async start(): Promise<void> {
    if (!existsSync(this.setup.path)) throw new Error(`there is no file ${this.setup.path}`);
    this.unwatch = watchFiles([this.setup.path], () => {
      this.load().then(
        () => this.log.info('reloaded a policy module'),
        (err: unknown) => this.log.error({ err }, 'a changed policy module does not load; the last good one stays'),
      );
    });
    await this.load();
  }

  has(hook: Hook): boolean {
    return this.hooks.includes(hook);
  }

  async run(hook: Hook, args: unknown[], signal: AbortSignal): Promise<unknown> {
    if (this.thread?.hasEnded && !this.isStopped) {
      this.restarting ??= this.load().finally(() => {
        this.restarting = undefined;
      });
      await this.restarting;
      signal.throwIfAborted();
    }
    return this.thread?.run(hook, args, signal);
  }

  stop(): void {
    this.isStopped = true;
    this.unwatch?.();
    this.thread?.end('was stopped');
  }

  private async replaceThread(): Promise<void> {
    await sleep(Math.max(0, this.lastLoadAt + RESTART_PAUSE - monotonicNow()));
    this.lastLoadAt = monotonicNow();
    const [previous, next] = [this.thread, new ModuleThread(this.setup, this.placement, this.log)];
    this.hooks = await next.loaded;
    this.thread = next;
    if (this.isStopped || !this.wanted.some((hook) => this.has(hook))) next.end('is not needed');
    // The calls that it has in hand get their time.
    if (previous) setTimeout(() => previous.end('was replaced'), this.placement.timeout).unref();
  }
}
