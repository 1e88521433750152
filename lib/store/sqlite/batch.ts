// Writes a batch in one transaction, unless its deletions are so much work that they would keep other writes waiting.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { EventRecord, Tombstone, WriteOutcome } from '../store.ts';
import type { Connection } from './connection.ts';
import { deletionsOf, Writer } from './writer.ts';

/** In the unit of `Writer.effort`: about 10 ms. */
const STEP_EFFORT = 500;
/** A long batch takes long in any case, so its deletions may too. */
const EFFORT_PER_RECORD = 20;

/** So that each step rewrites few pages. */
function inTableOrder(a: Tombstone, b: Tombstone): number {
  return subjectOf(a) < subjectOf(b) ? -1 : Number(subjectOf(a) > subjectOf(b));
}

function subjectOf(tombstone: Tombstone): string {
  return tombstone.type === 'id' ? tombstone.id : tombstone.type === 'address' ? tombstone.address : tombstone.pubkey;
}

class TooMuchWork extends Error {}

export async function writeBatch(db: Connection, records: readonly EventRecord[]): Promise<WriteOutcome[]> {
  try {
    return await Writer.transaction(db, (writer) => {
      let effortLeft = STEP_EFFORT + EFFORT_PER_RECORD * records.length;
      return records.map((record) => {
        for (const tombstone of deletionsOf(record.event)) {
          const before = writer.effort;
          writer.bury(tombstone);
          effortLeft -= writer.effort - before;
          if (effortLeft < 0) throw new TooMuchWork();
        }
        return writer.write(record);
      });
    });
  } catch (error) {
    if (!(error instanceof TooMuchWork)) throw error;
  }
  // The requests are stored last, so that after a crash none is stored without its effect.
  const tombstones = records.flatMap(({ event }) => deletionsOf(event)).sort(inTableOrder);
  for (let done = 0; done < tombstones.length; ) {
    await nextTurn();
    done = await Writer.transaction(db, (writer) => {
      let next = done;
      for (; next < tombstones.length && writer.effort < STEP_EFFORT; next++)
        writer.bury(tombstones[next] as Tombstone);
      return next;
    });
  }
  return Writer.transaction(db, (writer) => records.map((record) => writer.write(record)));
}
