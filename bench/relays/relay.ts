import { Socket } from '../load/socket.ts';
import type { Scenario } from '../scenario-names.ts';

/** A relay under test. What it lacks is left out of its figures. */
export interface Relay {
  readonly url: string;
  /** Where it has several gateways, the URL of each. */
  readonly urls?: string[];
  /** Where it stores events. */
  readonly dataDir?: string;
  start(): Promise<void>;
  stop(): Promise<void>;
  /** Gives it fresh processes on the same data. */
  restart?(): Promise<void>;
  /** Process ids by role. Their descendants count with them. */
  processes(): Record<string, number[]>;
  /** The /metrics of each of its processes. */
  metrics?(): Promise<string[]>;
  /** Whether background work is left. A relay that rests between its steps can look idle. */
  hasBacklog?(): Promise<boolean>;
  /** Writes out what the store would in time, so that its size can be taken. */
  flush?(): Promise<void>;
  /** Runs a `rookery` subcommand on its store, and resolves to what that prints. */
  run?(args: string[]): Promise<string>;
  /** Imports a file before `start`, and resolves to the seconds that took. */
  import?(file: string): Promise<number>;
}

export interface Contender {
  name: string;
  /** Contenders with the same store share their kept data. Without one, it is the name. */
  store?: string;
  /** Whether the others are compared with it. */
  isReference?: boolean;
  /** In place of the run's. */
  scenarios?: Scenario[];
  /** All of the relay's files go in `folder`. */
  create(folder: string): Promise<Relay>;
}

export async function acceptsConnections(url: string): Promise<boolean> {
  (await Socket.open(url)).close();
  return true;
}

export async function secondsTaken(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** A relay that someone else runs. */
export function relayAt(url: string): Contender {
  const start = async (): Promise<void> => void (await acceptsConnections(url));
  return { name: new URL(url).host, create: async () => ({ url, start, stop: async () => {}, processes: () => ({}) }) };
}
