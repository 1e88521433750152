import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../lib/clock.ts';
import { type ByRole, diskBytes, memoryBytes, settle, sum } from '../relays/usage.ts';
import { sectionAt, type Trial } from './trial.ts';

/** A store may keep its write-ahead log for a few seconds after the last write. */
const LOG_LINGERS = 4000;
const DISK_NOTE =
  "Disk is the blocks in use in the store's data folder, at rest and after a flush: every index, one copy, and any write-ahead log. Nothing is compacted or force-merged.";

function recordMemory(trial: Trial, section: string, name: string, byRole: ByRole): void {
  const roles = Object.entries(byRole);
  if (roles.length > 0) trial.record(section, name, sum(Object.values(byRole)) / 1e6, 'MB');
  if (roles.length > 1) for (const [role, bytes] of roles) trial.record(section, `${name}: ${role}`, bytes / 1e6, 'MB');
}

export async function idleFootprint(trial: Trial): Promise<void> {
  await settle(trial.relay);
  recordMemory(trial, sectionAt('Footprint', trial.stored), 'resident at idle', memoryBytes(trial.relay, 'VmRSS'));
}

export async function loadedFootprint(trial: Trial): Promise<void> {
  const { relay, stored } = trial;
  const section = sectionAt('Footprint', stored);
  recordMemory(trial, section, 'resident at its peak', memoryBytes(relay, 'VmHWM'));
  recordMemory(trial, section, 'resident without mapped files', memoryBytes(relay, 'RssAnon'));
  await sleep(Math.max(0, trial.storedAt + LOG_LINGERS - monotonicNow()));
  await relay.flush?.();
  if (!relay.dataDir) return;
  await settle(relay);
  trial.record(section, 'disk for 100,000 events', diskBytes(relay.dataDir) / stored / 10, 'MB');
  trial.report.notes.add(DISK_NOTE);
}
