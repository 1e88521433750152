// The console's management methods. Every validator hears every heartbeat, so any of them can answer.
import { LRUCache } from 'lru-cache';
import { monotonicNow } from '../../lib/clock.ts';
import { isObject, nowInSeconds } from '../../lib/nostr/event.ts';
import type { ValidatorContext, ValidatorFeature } from '../../lib/service/validator-feature.ts';
import { addMethods, method, optional, type Param } from '../access/public.ts';
import { TRENDS_TIME_LIMIT } from '../trends/public.ts';
import { findBottleneck, STORE_DOWN } from './bottleneck.ts';
import { type Activity, BEAT_INTERVAL, HEARTBEAT_TOPIC, type Heartbeat, type Tally } from './heartbeat.ts';
import type { Overview, Sample, WorkerStatus } from './shapes.ts';

const HISTORY = 5 * 60_000;
const MAX_WORKERS = 1000;
const SILENT_AFTER = 3 * BEAT_INTERVAL;

const options: Param<object> = {
  expected: 'an object',
  read(given) {
    // `rookery admin` sends every param as text.
    const value: unknown = typeof given === 'string' ? JSON.parse(given) : given;
    return isObject(value) ? value : undefined;
  },
};

/** The 95th percentile in milliseconds, from cumulative buckets, interpolated as Prometheus does. */
export function percentile95(buckets: Tally): number | null {
  const wanted = (buckets['+Inf'] ?? 0) * 0.95;
  if (wanted === 0) return null;
  let [lower, below] = [0, 0];
  for (const upper of Object.keys(buckets)
    .map(Number)
    .filter(Number.isFinite)
    .sort((a, b) => a - b)) {
    const count = buckets[upper] ?? 0;
    if (count >= wanted) return 1000 * (lower + ((upper - lower) * (wanted - below)) / (count - below));
    [lower, below] = [upper, count];
  }
  return 1000 * lower;
}

function sampleOf(beats: Heartbeat[], queueAges: Sample['queueAges']): Sample {
  const rates = (field: keyof Activity): Tally => {
    const sums: Tally = {};
    for (const { activity, elapsed } of beats) {
      for (const [key, count] of Object.entries(activity[field])) sums[key] = (sums[key] ?? 0) + count / elapsed;
    }
    return sums;
  };
  return {
    at: nowInSeconds(),
    events: rates('events'),
    queries: rates('queries'),
    connections: beats.reduce((sum, beat) => sum + beat.connections, 0),
    subscriptions: beats.reduce((sum, beat) => sum + beat.subscriptions, 0),
    eventLatency: percentile95(rates('eventLatency')),
    queryLatency: percentile95(rates('queryLatency')),
    queueAges,
  };
}

export async function consoleMethods(context: ValidatorContext): Promise<ValidatorFeature> {
  const { bus, config, requester, store } = context;
  const heard = new LRUCache<string, { beat: Heartbeat; at: number }>({ max: MAX_WORKERS, ttl: HISTORY });
  const samples: Sample[] = [];
  await bus.subscribe<Heartbeat>(HEARTBEAT_TOPIC, (beat) => {
    if (beat.isLast) heard.delete(beat.address);
    else heard.set(beat.address, { beat, at: monotonicNow() });
  });

  const sampler = setInterval(async () => {
    const queues = await bus.status().catch(() => undefined);
    if (!queues) return;
    const beats = [...heard.values()].filter(({ at }) => monotonicNow() - at < SILENT_AFTER).map(({ beat }) => beat);
    samples.push(
      sampleOf(beats, { events: queues.events.age, verified: queues.verified.age, queries: queues.queries.age }),
    );
    if (samples.length > HISTORY / BEAT_INTERVAL) samples.shift();
  }, BEAT_INTERVAL);

  async function overview(): Promise<Overview> {
    const workers = [...heard.values()]
      .map(({ beat: { address, role, name, host, load, memory }, at }): WorkerStatus => {
        const silence = monotonicNow() - at;
        return { address, role, name, host, load, memory, silentFor: silence / 1000, isAlive: silence < SILENT_AFTER };
      })
      .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }) || a.address.localeCompare(b.address));
    const status = await store.status().catch(() => undefined);
    // An overloaded store can be too slow for its status and still do work.
    const isWorking = status || samples.at(-1)?.events.stored || samples.at(-1)?.queries.ok;
    return {
      mode: config.mode,
      samples,
      workers,
      store: status,
      bottleneck: isWorking ? findBottleneck(config.mode, workers, samples) : STORE_DOWN,
    };
  }

  addMethods(context, {
    overview: { ...method('read', {}, overview), ignoresLists: true },
    trends: method('read', { options: optional(options) }, (params) =>
      requester.call('trends', params.options, TRENDS_TIME_LIMIT + 2000),
    ),
  });
  return { stop: () => clearInterval(sampler) };
}
