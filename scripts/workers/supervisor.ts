import { setTimeout as sleep } from 'node:timers/promises';
import { AggregatorRegistry, type Counter, collectDefaultMetrics, Registry } from 'prom-client';
import { monotonicNow } from '../../lib/clock.ts';
import type { Config } from '../../lib/config/config.ts';
import type { Logger } from '../../lib/log.ts';
import { restartCounter } from '../../lib/metrics.ts';
import type { Role } from '../../lib/service/context.ts';
import { UsageError } from '../../lib/usage-error.ts';
import type { Facts, FromWorker, Launcher, WorkerHandle } from './control.ts';

export type WorkerCounts = Partial<Record<Role, number>>;

/** Each role stops only after those that send it work. */
const STOP_ORDER: readonly Role[] = ['gateway', 'validator', 'storage'];
const FIRST_RESTART_DELAY = 100;
const MAX_RESTART_DELAY = 5000;
/** A worker that lived this long starts its back-off anew. */
const STABLE_AFTER = 30_000;
const COLLECT_TIMEOUT = 4000;

/** Keeps a set of workers running, and merges their metrics. */
export class Supervisor {
  private readonly config: Config;
  private readonly log: Logger;
  private readonly launch: Launcher;
  private readonly registry = new Registry();
  private readonly restarts: Counter<'role'> = restartCounter(this.registry);
  private readonly workers = new Map<WorkerHandle, Role>();
  private readonly collections = new Map<number, (metrics: object[]) => void>();
  private nextCollection = 0;
  private stopping = false;

  constructor(config: Config, log: Logger, launch: Launcher) {
    this.config = config;
    this.log = log;
    this.launch = launch;
    collectDefaultMetrics({ register: this.registry, prefix: 'nostr_' });
  }

  /** Resolves when all are ready. If one fails to start, ends the rest and rejects with its reason. */
  async start(counts: WorkerCounts): Promise<Facts> {
    const starts = STOP_ORDER.toReversed().flatMap((role) =>
      Array.from({ length: counts[role] ?? 0 }, (_, index) => this.run(role, `${role}-${index + 1}`)),
    );
    try {
      return Object.assign({}, ...(await Promise.all(starts)));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Resolves to whether every worker drained in time. */
  async stop(): Promise<boolean> {
    this.stopping = true;
    let drained = true;
    for (const role of STOP_ORDER) {
      const handles = [...this.workers.keys()].filter((handle) => this.workers.get(handle) === role);
      for (const handle of handles) handle.send({ type: 'stop' });
      const ended = Promise.all(handles.map((handle) => handle.ended));
      if (await Promise.race([ended, sleep(this.config.DRAIN_TIMEOUT * 1000 + 2000, false, { ref: false })])) continue;
      this.log.warn({ role }, 'workers did not drain in time');
      for (const handle of handles) handle.kill();
      drained = false;
    }
    return drained;
  }

  /** `delay` is the back-off that preceded this start; a first start has none, and its failure is final. */
  private run(role: Role, name: string, delay?: number): Promise<Facts> {
    return new Promise((resolve, reject) => {
      const startedAt = monotonicNow();
      let wasReady = false;
      let failure: string | undefined;
      const handle = this.launch(role, name, (message) => {
        if (message.type === 'failed') failure = message.message;
        if (message.type !== 'ready') return this.receive(handle, message);
        wasReady = true;
        resolve(message.facts);
      });
      this.workers.set(handle, role);
      void handle.ended.then(async (how) => {
        this.workers.delete(handle);
        reject(new UsageError(failure ?? `${name} ended as it started: ${how}`));
        if (this.stopping || (!wasReady && delay === undefined)) return;
        const isStable = delay === undefined || monotonicNow() - startedAt > STABLE_AFTER;
        const nextDelay = isStable ? FIRST_RESTART_DELAY : Math.min(delay * 2, MAX_RESTART_DELAY);
        this.log.error({ name, how, failure, delay: nextDelay }, 'a worker ended, and will be restarted');
        this.restarts.inc({ role });
        await sleep(nextDelay);
        // A failed restart is logged, and tried again, by this same handler.
        if (!this.stopping) this.run(role, name, nextDelay).catch(() => {});
      });
    });
  }

  private receive(handle: WorkerHandle, message: FromWorker): void {
    if (message.type === 'collected') this.collections.get(message.id)?.(message.metrics);
    if (message.type === 'scrape') void this.scrape().then((text) => handle.send({ type: 'scraped', text }));
    // The pause lets the supervisor's own copy of a signal to the whole group arrive first.
    if (message.type === 'signalled') setTimeout(() => this.stopping || handle.send({ type: 'stop' }), 200);
  }

  private async scrape(): Promise<string> {
    const collect = async (handle: WorkerHandle): Promise<object[]> => {
      const id = this.nextCollection++;
      const answered = new Promise<object[]>((resolve) => this.collections.set(id, resolve));
      handle.send({ type: 'collect', id });
      const metrics = await Promise.race([answered, sleep(COLLECT_TIMEOUT, [], { ref: false })]);
      this.collections.delete(id);
      return metrics;
    };
    const parts = await Promise.all([this.registry.getMetricsAsJSON(), ...[...this.workers.keys()].map(collect)]);
    return AggregatorRegistry.aggregate(parts).metrics();
  }
}
