// The core's metrics. Each function registers its metrics with one worker's registry.

import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { Bus } from './bus/bus.ts';
import { QUEUES, type Queue } from './bus/messages.ts';
import { isAddressable, isEphemeral, isReplaceable } from './nostr/kinds.ts';
import type { CacheStatistics, Store } from './store/store.ts';

const LABELLED_KINDS = new Set([0, 1, 3, 4, 5, 6, 7, 16, 20, 62, 1059, 1111, 1984, 9735, 10000, 10002, 30023]);
const REFUSAL_PREFIXES = new Set([
  'invalid',
  'blocked',
  'restricted',
  'auth-required',
  'rate-limited',
  'pow',
  'unsupported',
  'error',
]);

function kindLabel(kind: number | undefined): string {
  if (kind === undefined) return 'unknown';
  if (LABELLED_KINDS.has(kind)) return String(kind);
  if (isReplaceable(kind)) return 'replaceable';
  if (isEphemeral(kind)) return 'ephemeral';
  return isAddressable(kind) ? 'addressable' : 'regular';
}

/** A reason's prefix as a label. Plugins choose their own, so unknown ones count as `blocked`. */
export function outcomeOf(reason: string): string {
  const prefix = reason.slice(0, reason.indexOf(':'));
  return REFUSAL_PREFIXES.has(prefix) ? prefix : 'blocked';
}

export type CountEvent = (outcome: string, kind: number | undefined) => void;

/** Each event is counted by the service that decides its outcome. */
export function eventCounter(registry: Registry): CountEvent {
  // prom-client hashes labels on every call, which is too slow for each event, so tally here until a scrape.
  const tallies = new Map<string, Map<string, number>>();
  new Counter({
    name: 'nostr_events_total',
    help: "Events by outcome (stored, duplicate, superseded, deleted, ephemeral, handled, or a refusal's prefix) and kind.",
    labelNames: ['outcome', 'kind'],
    registers: [registry],
    collect() {
      for (const [outcome, kinds] of tallies) for (const [kind, count] of kinds) this.inc({ outcome, kind }, count);
      tallies.clear();
    },
  });
  return (outcome, kind) => {
    const kinds = tallies.get(outcome) ?? new Map<string, number>();
    const label = kindLabel(kind);
    tallies.set(outcome, kinds.set(label, (kinds.get(label) ?? 0) + 1));
  };
}

export type Stage = 'event' | 'query' | 'validate' | 'read' | 'commit';
export type ObserveStage = (stage: Stage, milliseconds: number) => void;

export function stageTimer(registry: Registry): ObserveStage {
  const histogram = new Histogram({
    name: 'nostr_stage_duration_seconds',
    help: 'Latency by stage: event and query from frame to answer, validate and commit per batch, read in the store.',
    labelNames: ['stage'],
    buckets: [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10],
    registers: [registry],
  });
  return (stage, milliseconds) => histogram.observe({ stage }, milliseconds / 1000);
}

export function batchSizes(registry: Registry): (queue: Queue, size: number) => void {
  const histogram = new Histogram({
    name: 'nostr_batch_size',
    help: 'Messages that a worker took from a queue at once.',
    labelNames: ['queue'],
    buckets: [1, 2, 5, 10, 25, 50, 100, 250, 500, 1000],
    registers: [registry],
  });
  return (queue, size) => histogram.observe({ queue }, size);
}

/** Every worker reports the same queues, so aggregate these with max, not sum. */
export function watchQueues(registry: Registry, bus: Bus): void {
  const watch = (name: string, help: string, field: 'depth' | 'age'): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: ['queue'],
      aggregator: 'max',
      registers: [registry],
      async collect() {
        const status = await bus.status().catch(() => undefined);
        this.reset();
        if (status) for (const queue of QUEUES) this.set({ queue }, status[queue][field]);
      },
    });
  watch('nostr_queue_depth', 'Messages sent and not yet finished.', 'depth');
  watch('nostr_queue_age_seconds', 'How long the oldest unfinished message has waited.', 'age');
}

export function watchReadiness(registry: Registry, isReady: () => Promise<boolean>): void {
  new Gauge({
    name: 'nostr_ready',
    help: '1 while /health answers 200.',
    aggregator: 'min',
    registers: [registry],
    async collect() {
      this.set((await isReady()) ? 1 : 0);
    },
  });
}

export interface GatewayMetrics {
  countEvent: CountEvent;
  observeStage: ObserveStage;
  opened: Counter;
  dropped: Counter<'reason'>;
  queries: Counter<'verb' | 'outcome'>;
  paced: Counter;
  delivered: Counter;
  gaps: Counter;
}

export function gatewayMetrics(
  registry: Registry,
  open: { connections(): number; subscriptions(): number },
): GatewayMetrics {
  const registers = [registry];
  for (const what of ['connections', 'subscriptions'] as const) {
    new Gauge({
      name: `nostr_${what}`,
      help: `Open ${what}.`,
      registers,
      collect() {
        this.set(open[what]());
      },
    });
  }
  const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Counter<Label> =>
    new Counter({ name, help, labelNames, registers });
  return {
    countEvent: eventCounter(registry),
    observeStage: stageTimer(registry),
    opened: counter('nostr_connections_opened_total', 'Connections accepted.'),
    dropped: counter(
      'nostr_connections_dropped_total',
      'Connections that the relay ended for reading too slowly.',
      'reason',
    ),
    queries: counter(
      'nostr_queries_total',
      "REQs and COUNTs by outcome: ok, or a refusal's prefix.",
      'verb',
      'outcome',
    ),
    paced: counter('nostr_events_paced_total', 'Events that were made to wait for a rate limit.'),
    delivered: counter('nostr_live_deliveries_total', 'Events sent to open subscriptions.'),
    gaps: counter(
      'nostr_log_gaps_total',
      'Times that a gateway lost part of the commit log and closed its subscriptions.',
    ),
  };
}

export function restartCounter(registry: Registry): Counter<'role'> {
  const restarts = new Counter({
    name: 'nostr_worker_restarts_total',
    help: 'Workers that `start` replaced.',
    labelNames: ['role'],
    registers: [registry],
  });
  for (const role of ['gateway', 'validator', 'storage']) restarts.inc({ role }, 0);
  return restarts;
}

export function watchCache(registry: Registry, read: () => CacheStatistics | undefined): void {
  const counted = { hit: 0, miss: 0 };
  new Counter({
    name: 'nostr_cache_lookups_total',
    help: 'Filters that were answered from memory (hit), or needed the store (miss). Text searches are not counted.',
    labelNames: ['outcome'],
    registers: [registry],
    collect() {
      const statistics = read();
      if (!statistics) return;
      for (const [outcome, total] of [
        ['hit', statistics.hits],
        ['miss', statistics.misses],
      ] as const) {
        // A store that has moved to a new index counts from 0 again.
        this.inc({ outcome }, total >= counted[outcome] ? total - counted[outcome] : total);
        counted[outcome] = total;
      }
    },
  });
  new Gauge({
    name: 'nostr_cache_bytes',
    help: 'The estimated size of what validators keep in memory.',
    registers: [registry],
    collect() {
      this.set(read()?.bytes ?? 0);
    },
  });
}

/** Every storage worker reports the same store. A figure that cannot be had is left out. */
export function watchStore(registry: Registry, store: Pick<Store, 'status' | 'freeBytes'>): void {
  const watch = (
    name: string,
    help: string,
    aggregator: 'min' | 'max',
    read: () => Promise<number | undefined>,
  ): Gauge =>
    new Gauge({
      name,
      help,
      aggregator,
      registers: [registry],
      async collect() {
        const value = await read().catch(() => undefined);
        if (value === undefined) this.remove();
        else this.set(value);
      },
    });
  watch(
    'nostr_store_bytes',
    'The size of the store on disk, without replicas.',
    'max',
    async () => (await store.status()).bytes,
  );
  watch('nostr_disk_free_bytes', 'Free space on the fullest disk that the store uses.', 'min', () => store.freeBytes());
}
