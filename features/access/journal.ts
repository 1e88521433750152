// A numbered record of which rows have changed. It names rows and holds no values: a worker reads the named rows
// again, so it ends up with what is stored even if two writers reach the table and the journal in opposite orders.
import type { StateStore } from '../../lib/store/store.ts';
import { type StateReader, sortable, type Table } from './tables.ts';

export const JOURNAL = 'access.journal';

/** Without `rows`, anything may have changed. */
export interface JournalEntry {
  rows?: [table: Table, key: string][];
}

export async function journalHead(state: StateReader): Promise<number> {
  const [last] = await state.list(JOURNAL, { reverse: true, limit: 1 });
  return Number(last?.key ?? 0);
}

/** Resolves to the entry's number, which is the version of the tables that includes it. */
export async function appendToJournal(state: StateStore, entry: JournalEntry): Promise<number> {
  let version = (await journalHead(state)) + 1;
  while (!(await state.create(JOURNAL, sortable(version), entry))) version++;
  return version;
}

/** Makes running workers read all tables again, as they must after collections are copied into their store. */
export async function requestReload(state: StateStore): Promise<void> {
  await appendToJournal(state, {});
}
