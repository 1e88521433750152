// The records that mirrors and backfill keep in the store.
import type { StateStore } from '../../lib/store/store.ts';
import { UsageError } from '../../lib/usage-error.ts';

const FORMAT = 1;

export function checkRecord<T extends object>(collection: string, record: T): T {
  const { format } = record as { format: number };
  if (format > FORMAT) throw new UsageError(`${collection} has format ${format}, and this release reads ${FORMAT}.`);
  return record;
}

export async function readRecord<T extends object>(
  state: StateStore,
  collection: string,
  key: string,
): Promise<T | undefined> {
  const record = await state.get<T>(collection, key);
  return record && checkRecord(collection, record);
}

export function recordOf(fields: object): object {
  return { ...fields, format: FORMAT };
}

export function writeRecord(state: StateStore, collection: string, key: string, fields: object): Promise<void> {
  return state.put(collection, [{ key, value: recordOf(fields) }]);
}
