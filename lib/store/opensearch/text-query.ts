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

/** A result is its stages' hits, one stage after the other, without repeats. */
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

function rankedStages(matches: Query, mode: SortMode, now: number): Stage[] {
  const field = `scores.${mode === 'top' || mode === 'rising' ? 'engagers' : mode}`;
  const listed = mode === 'rising' ? all([matches, { range: { created_at: { gte: now - RISING_WINDOW } } }]) : matches;
  const byScore =
    mode === 'rising'
      ? { _script: { type: 'number', order: 'desc', script: { source: RISING, params: { now } } } }
      : // An index that awaits its upgrade may lack the field.
        { [field]: { order: 'desc', unmapped_type: 'double' } };
  const unscored = mode === 'rising' ? [terms('scores.rising', [0])] : [];
  const scored = { query: all([listed, { exists: { field } }], unscored), sort: [byScore, ...NEWEST_FIRST] };
  return mode === 'controversial' ? [scored] : [scored, { query: listed, sort: NEWEST_FIRST }];
}

/** Lazy, because the early stages often fill the limit and the last is the costliest to spell and to run. */
export function* stagesOf(query: Query, plan: SearchPlan, now: number): Generator<Stage> {
  for (const tier of plan.tiers) {
    if (plan.sort) yield* rankedStages(meeting(query, tier), plan.sort, now);
    else yield { query: meeting(query, tier), sort: NEWEST_FIRST };
  }
}
