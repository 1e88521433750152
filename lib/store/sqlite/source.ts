// The SQL that finds a filter's candidates. It names the index itself, since SQLite's planner knows nothing of the lists.
import { Kind } from '../../nostr/kinds.ts';
import { shortOf } from './keys.ts';
import { ROWS_PER_CALL } from './snapshot.ts';
import type { TextQuery } from './text.ts';
import { anyOf, authorToken, kindToken, tagTokensOf } from './tokens.ts';

/** FTS5 holds a cursor for each token in each segment, so a longer list is asked for in pieces. */
export const MAX_TAG_VALUES = 200;
const MAX_TAG_CONDITIONS = 4;
/** Up to this many kinds or authors join an FTS5 query as tokens. More are checked on the row. */
const MAX_NARROWING_TOKENS = { tags: 16, words: 100 };
/** With more kinds than this, it is quicker to look up which kinds each author has. */
const MAX_KINDS_PER_AUTHOR = 8;

export interface Conditions {
  ids?: readonly string[];
  authors?: readonly string[];
  kinds?: readonly number[];
  tags: [name: string, values: readonly string[], field?: string][];
}

export interface SourceOptions {
  text?: TextQuery;
  /** All matches will be read, not only the newest, so it pays to narrow in the index. */
  exhaustive?: boolean;
  /** The caller checks each event that it takes, so conditions that cost much and exclude little are left out. */
  loose?: boolean;
}

/** Each author's kinds, found by seeking from one to the next. */
const AUTHOR_KINDS = `(
  WITH RECURSIVE pairs (author, kind) AS (
    SELECT DISTINCT value, -1 FROM json_each(@authors)
    UNION ALL
    SELECT author, (SELECT min(kind) FROM events INDEXED BY by_author WHERE author = pairs.author AND kind > pairs.kind)
    FROM pairs WHERE kind IS NOT NULL
  ) SELECT * FROM pairs WHERE kind >= 0
) p`;

export const BY_TIME = 'events e NOT INDEXED';

export class Source {
  /** The index that leads, and the join that adds `events e` where that is another table. */
  from = BY_TIME;
  join = '';
  key = 'e.key';
  readonly parameters: Record<string, unknown> = { modulus: 2 ** 28 + 2 * Math.floor(Math.random() * 2 ** 27) + 1 };
  /** Whether candidates come in key order without sorting. */
  isOrdered = true;
  /** Whether a tag or text condition is left that no index covered. */
  isPartial = false;
  /** For a feed, whose conditions also hold with `BY_TIME` in place of `from`: its authors, and the seeks they cost. */
  feed?: { authors: readonly number[]; kinds: readonly number[]; seeks: number };
  private readonly onIndex: string[] = [];
  private readonly onRow: string[] = [];

  constructor(conditions: Conditions, options: SourceOptions) {
    const { ids, authors, kinds, tags } = conditions;
    const { text, exhaustive } = options;
    if (ids) {
      this.from = 'events e INDEXED BY by_ref';
      this.isOrdered = ids.length === 1;
      this.isPartial = tags.length > 0 || text !== undefined;
      this.among('e.ref', 'ids', ids.map(shortOf));
      this.among('e.kind', 'kinds', kinds);
      return;
    }
    if (text?.wanted || tags.length > 0) {
      this.byTokens(conditions, options);
    } else if (authors) {
      this.byAuthor(authors.map(shortOf), kinds);
    } else if (kinds) {
      this.from = 'events e INDEXED BY by_kind';
      this.isOrdered = kinds.length === 1;
      this.among('e.kind', 'kinds', kinds);
    }
    if (text?.isLoose) this.isPartial = true;
    if (!text?.unwanted || text.wanted) return;
    // FTS5 cannot list what lacks a word. For a few events, reading them is quicker than listing all that have it.
    this.isPartial ||= !exhaustive;
    if (!exhaustive) return;
    this.parameters.unwanted = text.unwanted;
    this.onIndex.push(`${this.key} NOT IN unindexed AND ${this.key} NOT IN (SELECT rowid FROM words(@unwanted))`);
  }

  /** Needs `@low` and `@high` beside `parameters`. */
  get where(): string {
    // This build of SQLite cannot interrupt a statement, so some candidates call out to look at the clock.
    // A random modulus picks them, since authors choose their keys.
    const inRange = `(${this.key} % @modulus % ${ROWS_PER_CALL} OR in_time()) AND ${this.key} BETWEEN @low AND @high`;
    return [inRange, ...this.onIndex, ...this.onRow].join(' AND ');
  }

  /** Whether `where` needs `join`. */
  get usesRow(): boolean {
    return this.onRow.length > 0;
  }

  require(conditionOnRow: string): void {
    this.onRow.push(conditionOnRow);
  }

  private among(column: string, name: string, values: readonly number[] | undefined): void {
    if (!values) return;
    this.parameters[name] = values.length === 1 ? values[0] : JSON.stringify(values);
    this.require(values.length === 1 ? `${column} = @${name}` : `${column} IN (SELECT value FROM json_each(@${name}))`);
  }

  private byAuthor(authors: readonly number[], kinds: readonly number[] | undefined): void {
    this.from = 'events e INDEXED BY by_author';
    if (kinds && kinds.length <= MAX_KINDS_PER_AUTHOR) {
      this.feed = { authors, kinds, seeks: authors.length * kinds.length };
      this.isOrdered = this.feed.seeks === 1;
      this.among('e.kind', 'kinds', kinds);
      this.among('e.author', 'authors', authors);
    } else {
      this.from = `${AUTHOR_KINDS} CROSS JOIN ${this.from} ON e.author = p.author AND e.kind = p.kind`;
      this.isOrdered = false;
      this.parameters.authors = JSON.stringify(authors);
      this.among('+p.kind', 'kinds', kinds);
    }
  }

  private byTokens({ authors, kinds, tags }: Conditions, { text, exhaustive, loose }: SourceOptions): void {
    const table = text?.wanted ? 'words' : 'tags';
    this.from = `${table} t`;
    this.join = 'CROSS JOIN events e ON e.key = t.rowid';
    this.key = 't.rowid';

    const indexed = tags.slice(0, MAX_TAG_CONDITIONS).filter(([, values]) => values.length <= MAX_TAG_VALUES);
    this.isPartial = indexed.length < tags.length;
    const narrowing: string[] = [];
    // Notes are so common that looking at a few more rows costs less than opening their token.
    const hasNotes = kinds?.includes(Kind.Note);
    const isKindImplied = indexed.length > 0 && kinds?.every((kind) => kind === Kind.Follows);
    if (kinds && !isKindImplied && !(loose && hasNotes)) {
      if (kinds.length > MAX_NARROWING_TOKENS.tags || (hasNotes && !exhaustive)) this.among('e.kind', 'kinds', kinds);
      else narrowing.push(anyOf(kinds.map(kindToken)));
    }
    if (authors && authors.length <= MAX_NARROWING_TOKENS[table]) narrowing.push(anyOf(authors.map(authorToken)));
    else this.among('e.author', 'authors', authors?.map(shortOf));

    const tagQuery = indexed.map(([name, values]) => anyOf(tagTokensOf(name, values, kinds)));
    if (!text?.wanted) {
      this.parameters.tags = [...tagQuery, ...narrowing].join(' AND ');
      this.onIndex.push('t.tags MATCH @tags');
      return;
    }
    const wanted = [text.wanted, ...narrowing].join(' AND ');
    this.parameters.words = text.unwanted ? `(${wanted}) NOT ${text.unwanted}` : wanted;
    this.onIndex.push('t.words MATCH @words');
    if (tagQuery.length === 0) return;
    this.parameters.tags = tagQuery.join(' AND ');
    this.onIndex.push('+t.rowid IN (SELECT rowid FROM tags(@tags) WHERE rowid BETWEEN @low AND @high)');
  }
}
