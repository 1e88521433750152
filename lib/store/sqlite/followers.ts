// The table of each key's number of followers, and the profiles in its order.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Filter } from '../../nostr/filter.ts';
import type { Condition } from '../../search/plan.ts';
import { runInSlices, type Steps } from '../../steps.ts';
import { newestJsonFirst } from '../results.ts';
import type { Connection } from './connection.ts';
import { type KeyRange, keysBetween } from './keys.ts';
import type { Part } from './plan.ts';
import type { Snapshot } from './snapshot.ts';
import { partsMeeting } from './text-plan.ts';

const KEYS_PER_STEP = 2000;
/** Not every key has a profile, so this many keys are tried for each profile that is wanted. */
const KEYS_PER_PROFILE = 10;
const STORED_PAGE = `SELECT lower(hex(pubkey)), count FROM followers WHERE pubkey > unhex(?)
  ORDER BY pubkey LIMIT ${KEYS_PER_STEP}`;

async function readFollowers(db: Connection): Promise<Map<string, number>> {
  const stored = new Map<string, number>();
  for (let after: string | undefined = ''; after !== undefined; await nextTurn()) {
    const page: [string, number][] = await db.read(() => db.all<[string, number]>(STORED_PAGE, after));
    for (const [pubkey, count] of page) stored.set(pubkey, count);
    after = page.at(-1)?.[0];
  }
  return stored;
}

/** Uses up `stored`. A count of 0 removes its row. */
function* changesBetween(stored: Map<string, number>, wanted: ReadonlyMap<string, number>): Steps<[string, number][]> {
  const changes: [string, number][] = [];
  let seen = 0;
  for (const [pubkey, count] of wanted) {
    if (stored.get(pubkey) !== count) changes.push([pubkey, count]);
    stored.delete(pubkey);
    if (++seen % KEYS_PER_STEP === 0) yield;
  }
  for (const pubkey of stored.keys()) changes.push([pubkey, 0]);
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
      for (const [pubkey, count] of changes.slice(start, start + KEYS_PER_STEP)) {
        if (count > 0) db.run('INSERT OR REPLACE INTO followers VALUES (unhex(?), ?)', pubkey, count);
        else db.run('DELETE FROM followers WHERE pubkey = unhex(?)', pubkey);
      }
    });
    await nextTurn(undefined, { signal });
  }
}

function byFollowers(snapshot: Snapshot, parts: readonly Part[], range: KeyRange, limit: number): string[] {
  const found = parts.flatMap(({ source, refuses, admits, check }) => {
    const sql = `SELECT f.count, e.json FROM ${source.from} ${source.join}
      CROSS JOIN followers f ON f.pubkey = unhex(substr(e.json, 84, 64))
      WHERE ${source.where} ${refuses === 'never' ? '' : `AND ${admits}`}
      ORDER BY f.count DESC, e.key >> 30 DESC, substr(e.json, 8, 64) LIMIT @limit + 0`;
    const parameters = { ...source.parameters, ...range, limit };
    return snapshot.checking(check, () => snapshot.db.all<[number, string]>(sql, parameters));
  });
  return found.sort(([a, ofA], [b, ofB]) => b - a || newestJsonFirst(ofA, ofB)).map(([, json]) => json);
}

/** Up to `most` keys, each with more followers than any that is left out. */
function topKeys(db: Connection, most: number): string[] {
  const sql = `SELECT lower(hex(pubkey)) FROM followers
    WHERE count > ifnull((SELECT count FROM followers ORDER BY count DESC LIMIT 1 OFFSET ?), 0)`;
  return db.all<string>(sql, most);
}

/** The first `limit` matching profiles that have followers, most followers first. */
export function mostFollowed(snapshot: Snapshot, filter: Filter, condition: Condition, limit: number): string[] {
  const among = (narrow: Filter): string[] =>
    byFollowers(snapshot, partsMeeting(snapshot, narrow, condition), keysBetween(filter), limit);
  // Without a word or authors to narrow it, the search would have to sort every profile.
  if (condition.all.length === 0 && !filter.authors) {
    const best = among({ ...filter, authors: topKeys(snapshot.db, KEYS_PER_PROFILE * limit) });
    if (best.length >= limit) return best;
  }
  return among(filter);
}
