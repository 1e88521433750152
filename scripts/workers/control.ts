// What a supervisor and its workers say to each other.
import type { Ticket } from '../../lib/bus/threads/hub.ts';
import type { Config } from '../../lib/config/config.ts';
import type { Role } from '../../lib/service/context.ts';

export type Facts = Record<string, string | number>;

export interface Assignment {
  role: Role;
  name: string;
  config: Config;
  /** For a thread. A process uses Redis. */
  ticket?: Ticket;
}

export type ToWorker =
  | { type: 'assign'; assignment: Assignment }
  | { type: 'stop' }
  | { type: 'collect'; id: number }
  | { type: 'scraped'; text: string };

export type FromWorker =
  | { type: 'waiting' }
  | { type: 'ready'; facts: Facts }
  | { type: 'failed'; message: string }
  | { type: 'signalled' }
  | { type: 'collected'; id: number; metrics: object[] }
  | { type: 'scrape' };

/** A thread or a process. */
export interface WorkerHandle {
  send(message: ToWorker): void;
  kill(): void;
  /** Resolves, when it has ended, to how. */
  readonly ended: Promise<string>;
}

export type Launcher = (role: Role, name: string, receive: (message: FromWorker) => void) => WorkerHandle;

export const WORKER_ENTRY = new URL('./worker.js', import.meta.url);
