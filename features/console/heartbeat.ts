import { hostname } from 'node:os';
import { performance } from 'node:perf_hooks';
import type { Registry } from 'prom-client';
import type { ServiceContext, Stoppable } from '../../lib/service/context.ts';
import type { WorkerStatus } from './shapes.ts';

export const HEARTBEAT_TOPIC = 'console.heartbeat';
export const BEAT_INTERVAL = 2000;

export type Tally = Record<string, number>;

/** Counts since the worker's last beat. Latencies are histogram buckets, by upper bound in seconds. */
export type Activity = Record<'events' | 'queries' | 'eventLatency' | 'queryLatency', Tally>;

export interface Heartbeat extends Omit<WorkerStatus, 'silentFor' | 'isAlive'> {
  activity: Activity;
  /** Seconds that `activity` covers. */
  elapsed: number;
  connections: number;
  subscriptions: number;
  isLast: boolean;
}

/** A metric's values, summed by one label. Series without that label are left out. */
async function tally(registry: Registry, name: string, label?: string, stage?: string): Promise<Tally> {
  const totals: Tally = {};
  for (const { value, labels } of (await registry.getSingleMetric(name)?.get())?.values ?? []) {
    const key = label === undefined ? 'all' : labels[label];
    if (key !== undefined && labels.stage === stage) totals[key] = (totals[key] ?? 0) + value;
  }
  return totals;
}

async function totalsOf(registry: Registry): Promise<Activity> {
  return {
    events: await tally(registry, 'nostr_events_total', 'outcome'),
    queries: await tally(registry, 'nostr_queries_total', 'outcome'),
    eventLatency: await tally(registry, 'nostr_stage_duration_seconds', 'le', 'event'),
    queryLatency: await tally(registry, 'nostr_stage_duration_seconds', 'le', 'query'),
  };
}

function growth(now: Activity, before: Activity | undefined): Activity {
  const grown = (field: keyof Activity): Tally =>
    Object.fromEntries(Object.entries(now[field]).map(([key, total]) => [key, total - (before?.[field][key] ?? 0)]));
  return {
    events: grown('events'),
    queries: grown('queries'),
    eventLatency: grown('eventLatency'),
    queryLatency: grown('queryLatency'),
  };
}

/** Tells the validators, which keep the overview, what this worker has been doing. */
export function sendHeartbeats({ bus, registry, role, name }: ServiceContext): Stoppable {
  let before: Activity | undefined;
  let utilization = performance.eventLoopUtilization();

  async function beat(isLast: boolean): Promise<void> {
    const { active, idle, utilization: load } = performance.eventLoopUtilization(utilization);
    utilization = performance.eventLoopUtilization();
    const totals = await totalsOf(registry);
    const heartbeat: Heartbeat = {
      address: bus.address,
      role,
      name,
      host: hostname(),
      load,
      memory: process.memoryUsage.rss(),
      activity: growth(totals, before),
      elapsed: (active + idle) / 1000,
      connections: (await tally(registry, 'nostr_connections')).all ?? 0,
      subscriptions: (await tally(registry, 'nostr_subscriptions')).all ?? 0,
      isLast,
    };
    before = totals;
    // The overview shows a missing beat, so a failure needs no handling here.
    await bus.publish(HEARTBEAT_TOPIC, heartbeat).catch(() => {});
  }

  const timer = setInterval(beat, BEAT_INTERVAL, false);
  return {
    stop() {
      clearInterval(timer);
      return beat(true);
    },
  };
}
