import type { Filter } from '../../nostr/filter.ts';
import { HyperLogLog, hllOffsetOf } from '../../nostr/hll.ts';
import { parseQuery } from '../../search/query.ts';
import type { CountResult } from '../store.ts';
import { keysBetween } from './keys.ts';
import type { Snapshot } from './snapshot.ts';
import { partsMatching, unknownWordsIn } from './text-plan.ts';

/** A union is counted in a temporary table, which spills to disk as a Set would not. */
export const COUNTING_TABLE = 'CREATE TEMP TABLE counted (item PRIMARY KEY) WITHOUT ROWID';

const PUBKEY = 'substr(e.json, 84, 64)';

export function count(snapshot: Snapshot, filters: readonly Filter[]): CountResult {
  const { db } = snapshot;
  const offset = hllOffsetOf(filters);
  const hll = offset === undefined ? undefined : new HyperLogLog(offset);
  const countsAuthors = filters.every(({ search }) => search !== undefined && parseQuery(search).distinctAuthors);
  const unknown = unknownWordsIn(snapshot, filters);
  const parts = filters.flatMap((filter) =>
    partsMatching(snapshot, filter, unknown, true).map((part) => ({ part, range: keysBetween(filter) })),
  );
  const isUnion = parts.length > 1 || countsAuthors;

  let total = 0;
  for (const { part, range } of parts) {
    snapshot.checkDeadline();
    const { source } = part;
    const isChecked = part.refuses !== 'never';
    const rest = `FROM ${source.from} ${isChecked || hll || source.usesRow || countsAuthors ? source.join : ''}
      WHERE ${source.where} ${isChecked ? `AND ${part.admits}` : ''}`;
    const parameters = { ...source.parameters, ...range };
    const insertNew = (): number =>
      db.run(`INSERT OR IGNORE INTO counted SELECT ${countsAuthors ? PUBKEY : source.key} ${rest}`, parameters);
    const countAll = (): number =>
      db.value(`SELECT count(${hll ? `sketch(${PUBKEY})` : '*'}) ${rest}`, parameters) as number;
    total += snapshot.checking(part.check, isUnion ? insertNew : countAll, hll);
    if (isUnion && hll) snapshot.checking(part.check, countAll, hll);
  }
  if (isUnion) db.run('DELETE FROM counted');
  return hll ? { count: total, hll: hll.toHex() } : { count: total };
}
