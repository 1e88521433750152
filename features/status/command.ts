import { npubEncode } from 'nostr-tools/nip19';
import { print } from '../../lib/cli/print.ts';
import { formatBytes } from '../../lib/cli/sizes.ts';
import { printable } from '../../lib/printable.ts';
import type { CommandHost } from '../../lib/service/feature.ts';
import { callRunningRelay } from '../transfer/public.ts';
import type { Status } from './summary.ts';

const count = (number: number): string => number.toLocaleString('en', { maximumFractionDigits: 1 });
const fact = (label: string, text: string): string => `  ${label.padEnd(10)}${text}`;
const row = (number: number, text: string): string => `${count(number).padStart(10)}  ${text}`;
const section = (title: string, lines: readonly string[]): string[] => (lines.length > 0 ? ['', title, ...lines] : []);

function linesOf(status: Status): string[] {
  const { store, freeBytes, problems } = status;
  const span = `in the last ${Math.round(status.seconds)} s`;
  const queues = Object.entries(status.queues).map(
    ([name, { depth, age }]) => `${name} ${count(depth)}${age >= 0.1 ? ` (oldest ${count(age)} s)` : ''}`,
  );
  const free = freeBytes === undefined ? '' : `; ${formatBytes(freeBytes)} free`;
  return [
    `Rookery ${status.version} (${status.mode}) is ${problems.length > 0 ? 'NOT healthy' : 'healthy'}.`,
    ...problems.map((problem) => `  ${problem}`),
    '',
    fact(
      'workers',
      Object.entries(status.workers)
        .map(([role, number]) => `${role} × ${number}`)
        .join(', '),
    ),
    ...(store
      ? [fact('store', `${store.engine}, about ${count(store.events)} events in ${formatBytes(store.bytes)}${free}`)]
      : []),
    fact('clients', `${count(status.connections)} connections, ${count(status.subscriptions)} subscriptions`),
    fact('load', `${count(status.eventsPerSecond)} events/s and ${count(status.queriesPerSecond)} queries/s ${span}`),
    fact('queues', queues.join(', ')),
    ...section(
      `Messages by address, ${span}`,
      status.addresses.map(({ address, messages }) => row(messages, address)),
    ),
    ...section(
      'Events by key',
      status.keys.map(({ pubkey, events }) => row(events, npubEncode(pubkey))),
    ),
    ...section(
      'Refusals',
      status.refusals.map(({ reason, count: number }) => row(number, reason)),
    ),
    ...section(
      'Warnings',
      status.warnings.map((warning) => `  - ${warning}`),
    ),
  ];
}

export async function showStatus(host: CommandHost, { format }: { format: 'text' | 'json' }): Promise<void> {
  const status = await callRunningRelay<Status>(await host.loadConfig(), 'status');
  const lines = format === 'json' ? JSON.stringify(status, null, 2).split('\n') : linesOf(status);
  // Reasons can quote a stranger.
  await print(`${lines.map(printable).join('\n')}\n`);
  if (status.problems.length > 0) process.exitCode = 1;
}
