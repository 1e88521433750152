// What the server hands to the pages. Both sides import these types.
import type { Queue } from '../../lib/bus/messages.ts';
import type { Role } from '../../lib/service/context.ts';
import type { StoreStatus } from '../../lib/store/store.ts';

/** One moment of the whole relay. Counts are per second; latencies are in milliseconds, and null without traffic. */
export interface Sample {
  /** Unix seconds. */
  at: number;
  events: Record<string, number>;
  queries: Record<string, number>;
  connections: number;
  subscriptions: number;
  eventLatency: number | null;
  queryLatency: number | null;
  /** Seconds. */
  queueAges: Record<Queue, number>;
}

export interface WorkerStatus {
  address: string;
  role: Role;
  name: string;
  host: string;
  /** The share of its time in which it was busy, from 0 to 1. */
  load: number;
  /** Resident bytes of its process, which embedded workers share. */
  memory: number;
  /** Seconds since its last heartbeat. */
  silentFor: number;
  isAlive: boolean;
}

export interface Bottleneck {
  role?: Role;
  finding: string;
  advice: string;
}

export interface Overview {
  mode: 'embedded' | 'cluster';
  samples: Sample[];
  workers: WorkerStatus[];
  /** Absent while the store does not answer. */
  store?: StoreStatus;
  bottleneck: Bottleneck;
}
