// lib/search's conditions as FTS5 queries on `words`.
import type { Clause, Condition } from '../../search/plan.ts';
import type { Connection } from './connection.ts';
import { anyOf } from './tokens.ts';
import { knownTyposOf } from './vocabulary.ts';

/** FTS5 reads all of a word's positions for each time that a phrase has it, and cannot be stopped meanwhile. */
const MAX_USES_IN_PHRASES = 3;

export interface TextQuery {
  condition: Condition;
  /** What a match must have, and what it must not. Either may be absent. */
  wanted?: string;
  unwanted?: string;
  /** Those two only find candidates, and each has to be checked against `condition`. */
  isLoose: boolean;
}

/** Undefined for a condition that every event meets. */
export function textQueryOf(db: Connection, condition: Condition): TextQuery | undefined {
  if (condition.all.length + condition.none.length === 0) return undefined;
  const uses = new Map<string, number>();
  const mayUse = (word: string): boolean => {
    const count = (uses.get(word) ?? 0) + 1;
    uses.set(word, count);
    return count <= MAX_USES_IN_PHRASES;
  };
  let isLoose = false;
  const queriesOf = (clause: Clause, isWanted: boolean): string[] => {
    if ('any' in clause) {
      const { any, typoOf, start } = clause;
      const whole = anyOf(typoOf === undefined ? any : [...any, ...knownTyposOf(db, typoOf)]);
      return [start === undefined ? whole : `(${whole} OR "${start}"*)`];
    }
    const { phrase } = clause;
    const cut = phrase.findIndex((word) => !mayUse(word));
    if (cut < 0) return [`"${phrase.join(' ')}"`];
    isLoose = true;
    if (!isWanted) return [];
    const pieces = [phrase.slice(0, cut).join(' '), ...new Set(phrase.slice(cut))];
    return pieces.filter((piece) => piece !== '').map((piece) => `"${piece}"`);
  };
  const join = (queries: string[], operator: string): string | undefined =>
    queries.length > 0 ? `(${[...new Set(queries)].join(operator)})` : undefined;
  const wanted = join(
    condition.all.flatMap((clause) => queriesOf(clause, true)),
    ' AND ',
  );
  const unwanted = join(
    condition.none.flatMap((clause) => queriesOf(clause, false)),
    ' OR ',
  );
  return { condition, wanted, unwanted, isLoose };
}
