// The scored events that match a filter, best first.
import { type Filter, FilterMatcher } from '../../nostr/filter.ts';
import { isExpired } from '../../nostr/lifecycle.ts';
import { meets } from '../../search/match.ts';
import type { Condition } from '../../search/plan.ts';
import type { SortMode } from '../../search/query.ts';
import { hotScore, risingScore } from '../../search/scores.ts';
import { createdAtOfKey, type KeyRange, keysBetween } from './keys.ts';
import { type Part, planFilter } from './plan.ts';
import type { Snapshot } from './snapshot.ts';
import type { Source } from './source.ts';
import type { TextQuery } from './text.ts';

/**
 * Up to this many matches are all ranked. With more, some are likely to be among the best of all scored events.
 * Testing one of those for a word costs far more than testing its other fields.
 */
const MAX_CANDIDATES = { plain: 10_000, text: 20_000 };
/** Few queries need more of the ranked matches than this, so the rest are loaded only on demand. */
const FIRST_CANDIDATES = 250;
/** After this many of those turned out not to match, the matches are all ranked after all. */
const MAX_MISSES = 1500;
const PAGE = 256;

interface Scored {
  key: bigint;
  score: number;
}

export interface ScoredEvent extends Scored {
  json: string;
}

/** `value` is the mode's stored column. */
type Scoring = (key: bigint, value: number) => Scored;

const bestFirst = (a: Scored, b: Scored): number => b.score - a.score || (a.key > b.key ? -1 : a.key < b.key ? 1 : 0);
const COLUMNS = { top: 'engagers', hot: 'hot', rising: 'rising', controversial: 'controversy', zaps: 'zapped' };
const columnOf = (sort: SortMode): string => COLUMNS[sort];

function scoringOf(sort: SortMode, now: number): Scoring {
  if (sort === 'hot') return (key, engagers) => ({ key, score: hotScore(engagers, createdAtOfKey(key)) });
  if (sort === 'rising') return (key, engagers) => ({ key, score: risingScore(engagers, createdAtOfKey(key), now) });
  return (key, score) => ({ key, score });
}

const tablesOf = (source: Source): string => `${source.from} ${source.usesRow ? source.join : ''}`;

function hasFewCandidates(snapshot: Snapshot, parts: readonly Part[], range: KeyRange, most: number): boolean {
  let left = most;
  return parts.every(({ source }) => {
    const sql = `SELECT count(*) FROM (SELECT 1 FROM ${tablesOf(source)} WHERE ${source.where} LIMIT @left + 0)`;
    left -= snapshot.db.value(sql, { ...source.parameters, ...range, left }) as number;
    return left > 0;
  });
}

/** Orders as `scoringOf` does. */
const SCORE_SQL: Record<SortMode, string> = {
  top: 's.engagers',
  hot: 'log2(s.hot) + (s.key >> 30) / 86400.0',
  rising: 's.rising * 3600.0 / max(@now - (s.key >> 30), 360)',
  controversial: 's.controversy',
  zaps: 's.zapped',
};

function* scoredCandidates(
  snapshot: Snapshot,
  parts: readonly Part[],
  range: KeyRange,
  sort: SortMode,
): Generator<Scored> {
  const { db, now } = snapshot;
  const scoring = scoringOf(sort, now);
  const load = (source: Source, limit: number): Scored[] => {
    const sql = `SELECT s.key, s.${columnOf(sort)} FROM ${tablesOf(source)} CROSS JOIN scores s NOT INDEXED
      ON s.key = +${source.key} WHERE ${source.where} AND s.${columnOf(sort)} > 0
      ORDER BY ${SCORE_SQL[sort]} DESC, s.key DESC LIMIT @limit + 0`;
    const rows = db.allWithKeys<[bigint, bigint | number]>(sql, { ...source.parameters, ...range, now, limit });
    return rows.map(([key, value]) => scoring(key, Number(value)));
  };
  // SQL may round a score differently, so only the better half of what it picked is trusted.
  const first = parts.flatMap(({ source }) => load(source, 2 * FIRST_CANDIDATES)).sort(bestFirst);
  if (first.length < 2 * FIRST_CANDIDATES) return yield* first;
  yield* first.slice(0, FIRST_CANDIDATES);
  yield* parts
    .flatMap(({ source }) => load(source, -1))
    .sort(bestFirst)
    .slice(FIRST_CANDIDATES);
}

/** The events that share one stored value, newest first, which in every mode is also best first. */
function* levelOf(snapshot: Snapshot, range: KeyRange, sort: SortMode, value: number): Generator<Scored, undefined> {
  const scoring = scoringOf(sort, snapshot.now);
  const sql = `SELECT key FROM scores INDEXED BY by_${columnOf(sort)}
    WHERE ${columnOf(sort)} = ? AND key BETWEEN ? AND ? ORDER BY key DESC LIMIT ? + 0`;
  for (let { high } = range, size = 1; ; size = Math.min(size * 4, PAGE)) {
    const keys = snapshot.db.allWithKeys<bigint>(sql, value, range.low, high, size);
    for (const key of keys) yield scoring(key, value);
    if (keys.length < size) return;
    high = (keys.at(-1) as bigint) - 1n;
  }
}

/** Every scored event in the range. Merging the levels spares `hot` and `rising` an index by time. */
function* allScored(snapshot: Snapshot, range: KeyRange, sort: SortMode): Generator<Scored> {
  /** Each level's next event, worst first. */
  const heads: { next: Scored; rest: Iterator<Scored, undefined> }[] = [];
  const advance = (rest: Iterator<Scored, undefined>): void => {
    const { value: next } = rest.next();
    if (next) heads.splice(heads.findLastIndex((head) => bestFirst(head.next, next) > 0) + 1, 0, { next, rest });
  };
  const below = `SELECT max(${columnOf(sort)}) FROM scores WHERE ${columnOf(sort)} < ?`;
  const lower = (value: number): number | null | undefined => snapshot.db.value<number | null>(below, value);
  for (let value = lower(Number.MAX_VALUE); value; value = lower(value)) {
    const level = levelOf(snapshot, range, sort, value);
    if (sort === 'hot' || sort === 'rising') advance(level);
    else yield* level;
  }
  for (let head = heads.pop(); head; head = heads.pop()) {
    yield head.next;
    advance(head.rest);
  }
}

/**
 * In the order of `compareRanked`, except that an event with a displaced key may come early among its equals, and
 * that some may come twice.
 */
export function* rankedMatches(
  snapshot: Snapshot,
  filter: Filter,
  text: TextQuery | undefined,
  sort: SortMode,
): Generator<ScoredEvent> {
  const range = keysBetween(filter);
  const matcher = new FilterMatcher(filter);
  const matchOf = (scored: Scored, condition: Condition | undefined): ScoredEvent | undefined => {
    snapshot.checkDeadline();
    const json = snapshot.db.value('SELECT json FROM events WHERE key = ?', scored.key) as string;
    if (!snapshot.shows(json)) return undefined;
    const event = snapshot.parse(json);
    const matches =
      matcher.matches(event) && !isExpired(event, snapshot.now) && (!condition || meets(event, condition));
    return matches ? { ...scored, json } : undefined;
  };

  const parts = planFilter(snapshot, filter, { text: text?.wanted ? text : undefined, exhaustive: true, loose: true });
  let last: Scored | undefined;
  if (!hasFewCandidates(snapshot, parts, range, MAX_CANDIDATES[text?.wanted ? 'text' : 'plain'])) {
    let misses = 0;
    for (last of allScored(snapshot, range, sort)) {
      const match = matchOf(last, text?.condition);
      if (match) yield match;
      else if (++misses === MAX_MISSES) break;
    }
    if (misses < MAX_MISSES) return;
  }
  const unchecked = !text?.wanted || text.isLoose || filter.ids ? text?.condition : undefined;
  for (const scored of scoredCandidates(snapshot, parts, range, sort)) {
    const match = (!last || bestFirst(last, scored) < 0) && matchOf(scored, unchecked);
    if (match) yield match;
  }
}
