// The table of each key's number of followers, and the profiles in its order.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { runInSlices, type Steps } from '../../steps.ts';
import { newestJsonFirst } from '../results.ts';
import type { Connection } from './connection.ts';
import type { KeyRange } from './keys.ts';
import type { Part } from './plan.ts';
import { AUTHOR_AS_ENGAGER, engagerOf } from './scorer.ts';
import type { Snapshot } from './snapshot.ts';

const KEYS_PER_STEP = 2000;
const STORED_PAGE = `SELECT lower(hex(engager)), count FROM followers WHERE engager > unhex(?)
  ORDER BY engager LIMIT ${KEYS_PER_STEP}`;

async function readFollowers(db: Connection): Promise<Map<string, number>> {
  const stored = new Map<string, number>();
  for (let after: string | undefined = ''; after !== undefined; await nextTurn()) {
    const page: [string, number][] = await db.read(() => db.all<[string, number]>(STORED_PAGE, after));
    for (const [engager, count] of page) stored.set(engager, count);
    after = page.at(-1)?.[0];
  }
  return stored;
}

/** Uses up `stored`. A count of 0 removes its row. */
function* changesBetween(stored: Map<string, number>, wanted: ReadonlyMap<string, number>): Steps<[string, number][]> {
  const changes: [string, number][] = [];
  let seen = 0;
  for (const [pubkey, count] of wanted) {
    const engager = engagerOf(pubkey);
    if (stored.get(engager) !== count) changes.push([engager, count]);
    stored.delete(engager);
    if (++seen % KEYS_PER_STEP === 0) yield;
  }
  for (const engager of stored.keys()) changes.push([engager, 0]);
  return changes;
}

export async function saveFollowers(
  db: Connection,
  followers: ReadonlyMap<string, number>,
  signal?: AbortSignal,
): Promise<void> {
  const changes = await runInSlices(changesBetween(await readFollowers(db), followers));
  for (let start = 0; start < changes.length; start += KEYS_PER_STEP) {
    await db.writeUnsynced(() => {
      for (const [engager, count] of changes.slice(start, start + KEYS_PER_STEP)) {
        if (count > 0) db.run('INSERT OR REPLACE INTO followers VALUES (unhex(?), ?)', engager, count);
        else db.run('DELETE FROM followers WHERE engager = unhex(?)', engager);
      }
    });
    await nextTurn(undefined, { signal });
  }
}

/** The first `limit` matches whose authors have followers, most followers first. */
export function mostFollowed(snapshot: Snapshot, parts: readonly Part[], range: KeyRange, limit: number): string[] {
  const found = parts.flatMap(({ source, refuses, admits, check }) => {
    const sql = `SELECT f.count, e.json FROM ${source.from} ${source.join}
      CROSS JOIN followers f ON f.engager = ${AUTHOR_AS_ENGAGER}
      WHERE ${source.where} ${refuses === 'never' ? '' : `AND ${admits}`}
      ORDER BY f.count DESC, e.key >> 30 DESC, substr(e.json, 8, 64) LIMIT @limit + 0`;
    const parameters = { ...source.parameters, ...range, limit };
    return snapshot.checking(check, () => snapshot.db.all<[number, string]>(sql, parameters));
  });
  return found.sort(([a, ofA], [b, ofB]) => b - a || newestJsonFirst(ofA, ofB)).map(([, json]) => json);
}
