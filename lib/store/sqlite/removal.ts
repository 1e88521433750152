// The operator's delete, which has to work on a full disk.
import { UsageError } from '../../usage-error.ts';
import type { Connection } from './connection.ts';
import { isDiskFull, type Reserve } from './reserve.ts';
import { Writer } from './writer.ts';

export function noRoomFor(db: Connection, cause: unknown): UsageError {
  const megabytes = Math.ceil(db.logBytes / 1e6) + 2;
  return new UsageError(`The disk of ${db.path} is full, and its reserve is used up. Free ${megabytes} MB on it.`, {
    cause,
  });
}

function removeAtOnce(db: Connection, ids: readonly string[]): Promise<number> {
  return Writer.transaction(db, (writer) => ids.filter((id) => writer.remove(id)).length);
}

/** Removes as many at a time as the log has room for, and leaves the log empty. */
async function removeInLittleSpace(db: Connection, ids: readonly string[]): Promise<number> {
  // Where the log cannot be copied yet, the pages that the first removals free may make that possible.
  const emptyLog = (): Promise<boolean> => db.emptyLog().catch(() => false);
  let removed = 0;
  await emptyLog();
  for (let start = 0, size = ids.length; start < ids.length; await emptyLog()) {
    try {
      removed += await removeAtOnce(db, ids.slice(start, start + size));
      start += size;
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      if (size === 1) throw noRoomFor(db, error);
      size = Math.ceil(size / 2);
    }
  }
  return removed;
}

/** Returns how many of the events were there. */
export function removeEvents(db: Connection, reserve: Reserve, ids: readonly string[]): Promise<number> {
  return removeAtOnce(db, ids).catch((error: unknown) => {
    if (!isDiskFull(error)) throw error;
    return reserve.borrow(() => removeInLittleSpace(db, ids));
  });
}
