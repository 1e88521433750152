import { randomBytes } from 'node:crypto';
import { wallClockNow } from '../../../lib/clock.ts';
import { nowInSeconds } from '../../../lib/nostr/event.ts';
import type { StateStore } from '../../../lib/store/store.ts';
import { sortable } from '../tables.ts';

export const AUDIT = 'access.audit';

export interface AuditEntry {
  /** Sorts by time. */
  id: string;
  at: number;
  /** The admin's or member's key, or the name of what acted by itself, such as `rate-limit`. */
  by: string;
  method: string;
  params: unknown[];
}

export class AuditLog {
  private readonly state: StateStore;
  private lastTime = 0;

  constructor(state: StateStore) {
    this.state = state;
  }

  async record(by: string, method: string, params: unknown[]): Promise<AuditEntry> {
    this.lastTime = Math.max(this.lastTime + 1, wallClockNow());
    const id = `${sortable(this.lastTime)}-${randomBytes(4).toString('hex')}`;
    const given = params.slice(0, params.findLastIndex((value) => value !== undefined) + 1);
    const entry = { id, at: nowInSeconds(), by, method, params: given.map((value) => value ?? null) };
    await this.state.put(AUDIT, [{ key: id, value: entry }]);
    return entry;
  }

  async list(page: { after?: string; limit: number; reverse?: boolean }): Promise<AuditEntry[]> {
    return (await this.state.list<AuditEntry>(AUDIT, page)).map(({ value }) => value);
  }
}
