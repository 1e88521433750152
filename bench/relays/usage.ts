// CPU time, memory and disk. The first two come from /proc, and are left out on systems without it.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Relay } from './relay.ts';

export type ByRole = Record<string, number>;

/** USER_HZ, which is 100 on every architecture that Node runs on. */
const TICKS_PER_SECOND = 100;

function readProc(pid: number | string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return ''; // It has just ended.
  }
}

/** The fields from the state on. The name before them may hold spaces. */
function statOf(pid: number | string): number[] {
  const stat = readProc(pid, 'stat');
  return stat
    .slice(stat.lastIndexOf(')') + 2)
    .split(' ')
    .map(Number);
}

function byRole(relay: Pick<Relay, 'processes'>, measure: (pid: number) => number): ByRole {
  if (!existsSync('/proc/self/stat')) return {};
  const all = readdirSync('/proc').filter((name) => /^\d+$/.test(name));
  const parents = all.map((pid) => statOf(pid)[1]);
  const familyOf = (pid: number): number[] => [
    pid,
    ...all.filter((_, index) => parents[index] === pid).flatMap((child) => familyOf(Number(child))),
  ];
  const roles = Object.entries(relay.processes());
  return Object.fromEntries(roles.map(([role, pids]) => [role, sum(pids.flatMap(familyOf).map(measure))]));
}

export const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

export function cpuSeconds(relay: Pick<Relay, 'processes'>): ByRole {
  return byRole(relay, (pid) => sum(statOf(pid).slice(11, 13)) / TICKS_PER_SECOND);
}

/** Leaves out the threads that compile and collect garbage beside it. */
export function mainThreadSeconds(pid: number): number {
  return sum(statOf(`${pid}/task/${pid}`).slice(11, 13)) / TICKS_PER_SECOND;
}

/** The part of OpenSearch's CPU time that went to Java's compilers. It falls towards nothing as Java warms up. */
export function compilerSeconds(relay: Relay): number {
  const [pid] = relay.processes().OpenSearch ?? [];
  if (!pid || !existsSync(`/proc/${pid}/task`)) return 0;
  const threads = readdirSync(`/proc/${pid}/task`).map((thread) => `${pid}/task/${thread}`);
  const compilers = threads.filter((thread) => /^C[12] Compiler/.test(readProc(thread, 'comm')));
  return sum(compilers.flatMap((thread) => statOf(thread).slice(11, 13))) / TICKS_PER_SECOND;
}

export function growthOf(before: ByRole, after: ByRole): ByRole {
  return Object.fromEntries(Object.entries(after).map(([role, value]) => [role, value - (before[role] ?? 0)]));
}

/** VmRSS is what is resident, VmHWM its peak, and RssAnon the part that is not a mapped file. */
export function memoryBytes(relay: Relay, field: 'VmRSS' | 'VmHWM' | 'RssAnon'): ByRole {
  const pattern = new RegExp(`^${field}:\\s*(\\d+)`, 'm');
  return byRole(relay, (pid) => Number(pattern.exec(readProc(pid, 'status'))?.[1] ?? 0) * 1024);
}

/** Counts blocks in use, so a sparse file counts for what it takes. */
export function diskBytes(folder: string): number {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return sum(files.map((file) => (statSync(join(folder, file), { throwIfNoEntry: false })?.blocks ?? 0) * 512));
}

const QUIET_CORES = 0.2;
const QUIET_SECONDS = 0.3;
const MAX_SETTLE_SECONDS = 120;
const MAX_BACKLOG_SECONDS = 1800;

/** Waits until the relay is all but idle, and resolves to how many seconds it stayed busy. */
export async function settle(relay: Relay): Promise<number> {
  const total = (): number => sum(Object.values(cpuSeconds(relay)));
  const began = performance.now();
  while (await relay.hasBacklog?.()) {
    if (performance.now() - began > MAX_BACKLOG_SECONDS * 1000) throw new Error('its background work does not end');
    await sleep(QUIET_SECONDS * 1000);
  }
  for (;;) {
    const [busyFor, before] = [(performance.now() - began) / 1000, total()];
    await sleep(QUIET_SECONDS * 1000);
    if (total() - before < QUIET_CORES * QUIET_SECONDS || busyFor > MAX_SETTLE_SECONDS) return busyFor;
  }
}
