// Makes one status of the workers' reports.
import type { QueueStatus } from '../../lib/bus/bus.ts';
import type { Queue } from '../../lib/bus/messages.ts';
import { formatBytes } from '../../lib/cli/sizes.ts';
import type { Config } from '../../lib/config/config.ts';
import { highest, type Subject } from '../../lib/service/activity.ts';
import type { Role } from '../../lib/service/context.ts';
import type { StoreStatus } from '../../lib/store/store.ts';
import { VERSION } from '../../lib/version.ts';
import type { Report } from './reporter.ts';

export const ROLES: readonly Role[] = ['gateway', 'validator', 'storage'];
const SHOWN = 8;
const LOW_DISK = 1e9;
/** A proxy's header is warned of once an hour. */
const WARNING_SECONDS = 3700;

export interface Surroundings {
  queues: Record<Queue, QueueStatus>;
  /** Absent while the store does not answer. */
  store?: StoreStatus;
  freeBytes?: number;
}

export interface Status extends Surroundings {
  version: string;
  mode: Config['mode'];
  /** What keeps the relay from serving. Empty while it is healthy. */
  problems: string[];
  workers: Record<Role, number>;
  connections: number;
  subscriptions: number;
  eventsPerSecond: number;
  queriesPerSecond: number;
  /** The longest time that the rates and counts cover. */
  seconds: number;
  addresses: { address: string; messages: number }[];
  keys: { pubkey: string; events: number }[];
  refusals: { reason: string; count: number }[];
  warnings: string[];
}

/** Reasons that differ only in what they quote, or in a time, are one. */
const groupOf = (reason: string): string => reason.replace(/".*"|\d{4}-\d\d-\d\dT\S+Z/g, '…').slice(0, 200);

function problemsIn(reports: readonly Report[], { store }: Surroundings): string[] {
  const problems = ROLES.flatMap((role) => {
    const own = reports.filter((report) => report.role === role);
    const unready = own.filter(({ isReady }) => !isReady).length;
    if (own.length === 0) return `No ${role} answers.`;
    return unready > 0 ? `Not ready: ${role} × ${unready}. /health and the log give the cause.` : [];
  });
  return store ? problems : ['The store does not answer.', ...problems];
}

function warningsIn(reports: readonly Report[], config: Config, { freeBytes }: Surroundings): string[] {
  const logged = new Map<string, number>();
  for (const [message, age] of reports.flatMap(({ warnings }) => warnings)) {
    if (age < (logged.get(message) ?? WARNING_SECONDS)) logged.set(message, age);
  }
  return [
    !config.RELAY_URL && 'RELAY_URL is not set, so AUTH is checked against whatever host a client names.',
    !config.ADMIN_PUBKEYS?.length && 'ADMIN_PUBKEYS is not set, so nobody can ban or use the console.',
    !config.RATE_LIMITS && 'RATE_LIMITS is off.',
    reports.some((report) => report.isPolicyRefused) &&
      'The policy file is refused, and the last good one is in force. `rookery policy check` says why.',
    freeBytes !== undefined && freeBytes < LOW_DISK && `Only ${formatBytes(freeBytes)} of disk is free.`,
    ...[...logged]
      .sort(([, a], [, b]) => a - b)
      .slice(0, SHOWN)
      .map(([message, age]) => `Logged ${Math.floor(age / 60)} min ago: ${message}`),
  ].filter((warning) => typeof warning === 'string');
}

export function summarize(reports: readonly Report[], config: Config, surroundings: Surroundings): Status {
  const sum = (amountIn: (report: Report) => number): number =>
    reports.reduce((total, report) => total + amountIn(report), 0);
  const rate = (subject: Subject): number => sum(({ counts, seconds }) => (counts[subject][0]?.[1] ?? 0) / seconds);
  const top = (subject: Subject, nameOf = (name: string): string => name): [string, number][] =>
    highest(
      reports.flatMap(({ counts }) => counts[subject].map(([name, count]): [string, number] => [nameOf(name), count])),
      SHOWN,
    );
  const countOf = (role: Role): number => sum((report) => Number(report.role === role));
  return {
    version: VERSION,
    mode: config.mode,
    problems: problemsIn(reports, surroundings),
    workers: { gateway: countOf('gateway'), validator: countOf('validator'), storage: countOf('storage') },
    ...surroundings,
    connections: sum(({ connections }) => connections),
    subscriptions: sum(({ subscriptions }) => subscriptions),
    eventsPerSecond: rate('events'),
    queriesPerSecond: rate('queries'),
    seconds: Math.max(0, ...reports.map(({ seconds }) => seconds)),
    addresses: top('addresses').map(([address, messages]) => ({ address, messages })),
    keys: top('keys').map(([pubkey, events]) => ({ pubkey, events })),
    refusals: top('refusals', groupOf).map(([reason, count]) => ({ reason, count })),
    warnings: warningsIn(reports, config, surroundings),
  };
}
