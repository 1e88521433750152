// What a worker has lately seen most of, for `rookery status`. Addresses, keys and reasons are too many to be metric labels.
import { monotonicNow } from '../clock.ts';
import type { ServiceContext } from './context.ts';

export type Subject = 'events' | 'queries' | 'addresses' | 'keys' | 'refusals';
export type Counts = [name: string, count: number][];

const SPELL = 60_000;
const MAX_NAMES = 4000;

export function highest(counts: Iterable<[string, number]>, limit: number): Counts {
  const sums = new Map<string, number>();
  for (const [name, count] of counts) sums.set(name, (sums.get(name) ?? 0) + count);
  return [...sums].sort(([a, first], [b, second]) => second - first || (a < b ? -1 : 1)).slice(0, limit);
}

type Tables = Record<Subject, Map<string, number>>;

const newTables = (): Tables => ({
  events: new Map(),
  queries: new Map(),
  addresses: new Map(),
  keys: new Map(),
  refusals: new Map(),
});

/** Counts over the last one to two minutes. */
export class Activity {
  private current = newTables();
  private previous = newTables();
  private starts = { current: monotonicNow(), previous: monotonicNow() };

  constructor() {
    setInterval(() => {
      [this.previous, this.current] = [this.current, newTables()];
      this.starts = { previous: this.starts.current, current: monotonicNow() };
    }, SPELL).unref();
  }

  get seconds(): number {
    return (monotonicNow() - this.starts.previous) / 1000;
  }

  count(subject: Subject, name = ''): void {
    const table = this.current[subject];
    table.set(name, (table.get(name) ?? 0) + 1);
    if (table.size < MAX_NAMES) return;
    // The names that were seen least make room, so a crowd of new ones cannot hide a busy one.
    const least = Float64Array.from(table.values()).sort()[MAX_NAMES / 2] as number;
    for (const [other, count] of table) if (count <= least) table.delete(other);
  }

  top(subject: Subject, limit: number): Counts {
    return highest([...this.previous[subject], ...this.current[subject]], limit);
  }
}

const activities = new WeakMap<object, Activity>();

export function activityOf({ registry }: Pick<ServiceContext, 'registry'>): Activity {
  const activity = activities.get(registry) ?? new Activity();
  activities.set(registry, activity);
  return activity;
}
