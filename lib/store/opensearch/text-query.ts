// A search plan as OpenSearch queries. The relay makes every token, so no input is ever query syntax.
import type { Clause, Condition, SearchPlan } from '../../search/plan.ts';
import type { SortMode } from '../../search/query.ts';
import { RISING_WINDOW } from '../../search/scores.ts';
import { typosOf } from '../../search/typos.ts';
import type { Query } from './index-client.ts';
import { all, any, matching, NEWEST_FIRST, terms } from './selection.ts';

/** `risingScore` in Painless. It changes with the time, so it cannot be stored. */
const RISING = `boolean isEdited = doc.containsKey('scores.rising') && doc['scores.rising'].size() > 0;
  long engagers = isEdited ? doc['scores.rising'].value : doc['scores.engagers'].value;
  return engagers * 3600.0 / Math.max(params.now - doc['created_at'].value, 360);`;

/** One request's share of a result. */
export interface Stage {
  query: Query;
  sort: object[];
}

function clauseQuery(clause: Clause): Query {
  if ('phrase' in clause) return { match_phrase: { tokens: clause.phrase.join(' ') } };
  const whole = terms('tokens', clause.typoOf === undefined ? clause.any : [...clause.any, ...typosOf(clause.typoOf)]);
  return clause.start === undefined ? whole : any([whole, { prefix: { tokens: clause.start } }]);
}

export function meeting(query: Query, condition: Condition): Query {
  const named = condition.named ? [matching(condition.named)] : [];
  return all([query, ...named, ...condition.all.map(clauseQuery)], condition.none.map(clauseQuery));
}

/** The query's documents that the search matches. */
export function meetingAny(query: Query, { matches }: SearchPlan): Query {
  return any(matches.map((condition) => meeting(query, condition)));
}

/** `sort:rising` lists only recent events, with or without a score. */
export function listedBy({ sort }: SearchPlan, query: Query, now: number): Query {
  return sort === 'rising' ? all([query, { range: { created_at: { gte: now - RISING_WINDOW } } }]) : query;
}

/** The matches that have a score in this mode, best first. */
export function scoredStage(matches: Query, mode: SortMode, now: number): Stage {
  const field = `scores.${mode === 'top' || mode === 'rising' ? 'engagers' : mode}`;
  const byScore =
    mode === 'rising'
      ? { _script: { type: 'number', order: 'desc', script: { source: RISING, params: { now } } } }
      : // An index that awaits its upgrade may lack the field.
        { [field]: { order: 'desc', unmapped_type: 'double' } };
  const unscored = mode === 'rising' ? [terms('scores.rising', [0])] : [];
  return { query: all([matches, { exists: { field } }], unscored), sort: [byScore, ...NEWEST_FIRST] };
}
