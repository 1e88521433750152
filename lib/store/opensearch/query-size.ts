// How many filters fit into one OpenSearch query.
import { typoCountOf } from '../../search/typos.ts';
import type { Query } from './index-client.ts';
import type { Selection } from './selection.ts';

/** OpenSearch refuses a query of more than 1,024 clauses, however they are nested. */
const MAX_CLAUSES = 1000;
/** OpenSearch turns each of these into several clauses, to choose between the index and doc values. */
const CLAUSES_BY_TYPE: Record<string, number> = { range: 3, terms: 2, term: 2 };
const BAN_CLAUSES = 4;
/** For a pasted identifier's fields, or for the start of a word. */
const EXTRA_CLAUSES = 6;
/** Keeps a request to a few megabytes, and the time to build it short. */
const MAX_TYPOS = 50_000;

function clausesIn(query: Query): number {
  if (!query.bool) return CLAUSES_BY_TYPE[Object.keys(query)[0] ?? ''] ?? 1;
  const parts = Object.values(query.bool).filter(Array.isArray).flat() as Query[];
  return parts.reduce((sum, part) => sum + clausesIn(part), 0);
}

function sizeOf({ query, plan }: Selection): { clauses: number; typos: number } {
  const text = plan?.matches.flatMap(({ all, none }) => [...all, ...none]) ?? [];
  const fields = plan ? plan.matches.length * (clausesIn(query) + EXTRA_CLAUSES) : clausesIn(query);
  let typos = 0;
  for (const clause of text) if ('any' in clause && clause.typoOf) typos += typoCountOf(clause.typoOf);
  return { clauses: fields + BAN_CLAUSES + text.length, typos };
}

/** Divides the selections into runs, each small enough to be one query for any of them. Nearly always there is one. */
export function inUnions(selections: readonly Selection[]): Selection[][] {
  const unions: Selection[][] = [];
  let [clauses, typos] = [Number.POSITIVE_INFINITY, 0];
  for (const selection of selections) {
    const size = sizeOf(selection);
    if (clauses + size.clauses > MAX_CLAUSES || typos + size.typos > MAX_TYPOS) {
      unions.push([]);
      [clauses, typos] = [0, 0];
    }
    unions.at(-1)?.push(selection);
    clauses += size.clauses;
    typos += size.typos;
  }
  return unions;
}
