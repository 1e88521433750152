// A search as conditions on `tokensOf`, which any inverted index with positions can run.
import { Kind } from '../nostr/kinds.ts';
import type { Named } from './identifier.ts';
import { MAX_PREFIX_LENGTH, Marker } from './markers.ts';
import { markersOfOtherProtocols, NATIVE } from './protocols.ts';
import { hasTextTerms, parseQuery, type SearchQuery, type SortMode } from './query.ts';
import { toleratesTypo } from './typos.ts';
import { nameOf } from './words.ts';

export type Clause =
  /** The event has one of these tokens, one of `typosOf(typoOf)`, or a token that begins with `start`. */
  | { any: string[]; typoOf?: string; start?: string }
  /** The event has these tokens, two or more, side by side. */
  | { phrase: string[] };

/** Every clause of `all` holds, and none of `none`. With `all` empty, events that have no tokens match too. */
export interface Condition {
  all: Clause[];
  none: Clause[];
  /** The event also matches these fields of a filter. */
  named?: Named;
}

/** Some of the events that meet a condition. Where `order` makes no difference: newest first, then lowest id first. */
export interface Tier {
  condition: Condition;
  /**
   * A sort mode: those that have such a score, by that score. `followers`: those whose authors have any, by their
   * number. `trusted`: those by trusted authors, which are none on a relay without trust. `newest`: all of them.
   */
  order: SortMode | 'followers' | 'trusted' | 'newest';
}

export interface SearchPlan {
  /** An event matches if it meets any of these. There are several only for a pasted identifier. */
  matches: Condition[];
  /** An event takes its place in the first tier that has it. Tiers overlap. Counts and scans ignore them. */
  tiers: Tier[];
  sort?: SortMode;
  /** A query keeps each author's first event, before `limit`. A count counts authors. Scans ignore it. */
  distinctAuthors: boolean;
}

export interface PlanOptions {
  /** The filter's. They change only the order. */
  kinds?: readonly number[];
  /** Those of `correctableWordsOf` that the store does not know. Without this list, all of them are corrected. */
  unknown?: readonly string[];
}

/** Each costs a store hundreds of look-ups. */
const MAX_TYPO_WORDS = 8;
/** A shorter start would match much of the index, so it is completed only to key words, such as a title's. */
const MIN_START_IN_TEXT = 3;

const has = (...tokens: string[]): Clause => ({ any: tokens });
const exactly = (words: string[]): Clause => (words.length === 1 ? { any: words } : { phrase: words });

/** What an event meets that makes the word known. */
export function havingWord(word: string): Condition {
  return { all: [has(word)], none: [] };
}

function singlesOf(query: SearchQuery): string[] {
  return [...new Set(query.words.filter((spelling) => spelling.length === 1).flat())];
}

/** The words that are corrected unless some event that the reader may see has them. */
export function correctableWordsOf(search: string): string[] {
  return singlesOf(parseQuery(search)).filter(toleratesTypo).slice(0, MAX_TYPO_WORDS);
}

/** The same for all of a query's filters. */
export function correctableWordsIn(filters: readonly { search?: string }[]): string[] {
  return [...new Set(filters.flatMap(({ search }) => (search === undefined ? [] : correctableWordsOf(search))))];
}

function hashtagClausesOf({ hashtags, autocomplete, lastTyped }: SearchQuery): Clause[] {
  const unfinished = autocomplete && lastTyped === 'hashtags' ? hashtags.length - 1 : -1;
  return hashtags
    .map(Marker.hashtag)
    .map((marker, place) => ({ any: [marker], ...(place === unfinished && { start: marker }) }));
}

function fixedPartOf(query: SearchQuery): Condition {
  const all = query.phrases.map(exactly);
  const none = query.excluded.map(exactly);
  if (query.unmatchable) all.push(has(Marker.nothing));
  if (query.languages.length > 0) all.push(has(...query.languages.map(Marker.language)));
  // Only profiles carry a domain. For other events the gateway has turned it into `authors`.
  if (query.domains.length > 0) all.push(has(...query.domains.map(Marker.domain)));
  if (query.nsfw === false) none.push(has(Marker.nsfw));
  if (query.media !== undefined) (query.media ? all : none).push(has(Marker.media));
  if (query.video !== undefined) (query.video ? all : none).push(has(Marker.video));
  all.push(...hashtagClausesOf(query));
  if (query.excludedHashtags.length > 0) none.push(has(...query.excludedHashtags.map(Marker.hashtag)));
  if (query.protocols.includes(NATIVE)) none.push(has(...markersOfOtherProtocols(query.protocols)));
  else if (query.protocols.length > 0) all.push(has(...query.protocols.map(Marker.protocol)));
  for (const protocol of query.excludedProtocols) {
    if (protocol === NATIVE) all.push(has(...markersOfOtherProtocols([])));
    else none.push(has(Marker.protocol(protocol)));
  }
  return { all, none };
}

function prefixMarkerOf(word: string): string[] {
  return [...word].length <= MAX_PREFIX_LENGTH ? [Marker.prefix(word)] : [];
}

/** The conditions that a search's words can meet, from the closest to the loosest. Each includes the fixed part. */
class Closeness {
  private readonly query: SearchQuery;
  private readonly fixed: Condition;
  private readonly singles: string[];
  private readonly runs: Clause[];

  constructor(query: SearchQuery) {
    this.query = query;
    this.fixed = fixedPartOf(query);
    this.singles = singlesOf(query);
    this.runs = query.words.filter((spelling) => spelling.length > 1).map(exactly);
  }

  /** A pasted identifier's own event need not have it as a word. */
  named(): Condition[] {
    return this.query.named.map((named) => ({ ...this.fixed, named }));
  }

  wholeName(): Condition[] {
    const name = nameOf([...this.query.words.flat(), ...this.query.phrases.flat()]);
    return name === '' ? [] : [this.where([has(Marker.name(name)), ...this.each(has)])];
  }

  prominent(): Condition[] {
    const spelled = [...new Set([...this.query.words.flat(), ...this.query.phrases.flat()])];
    return spelled.length > 0 ? [this.where([...spelled.map((word) => has(Marker.key(word))), ...this.runs])] : [];
  }

  /** Leaves out profiles, among which the start of a name counts for more than a whole word in `about`. */
  inText(): Condition[] {
    const { words } = this.query;
    const profiles = [has(Marker.profile)];
    return [
      ...(words.length > 1 ? [this.where([{ phrase: words.flat() }], profiles)] : []),
      ...(this.singles.length > 0 ? [this.where(this.each(has), profiles)] : []),
    ];
  }

  startingNames(): Condition[] {
    if (this.singles.length === 0) return [];
    return [this.where(this.each((word) => has(prefixMarkerOf(word)[0] ?? Marker.key(word))))];
  }

  /** Every word is there, or else a correction of one of these. */
  correcting(corrected: readonly string[]): Condition {
    const { autocomplete, lastTyped, words } = this.query;
    const unfinished = autocomplete && lastTyped === 'words' ? words.at(-1)?.join(' ') : undefined;
    const clauseOf = (word: string): Clause => ({
      any: [word, ...prefixMarkerOf(word)],
      ...(corrected.includes(word) && { typoOf: word }),
      ...(word === unfinished && { start: [...word].length < MIN_START_IN_TEXT ? Marker.key(word) : word }),
    });
    return this.where(this.each(clauseOf));
  }

  private each(clauseOf: (word: string) => Clause): Clause[] {
    return [...this.singles.map((word) => clauseOf(word)), ...this.runs];
  }

  private where(all: Clause[], none: Clause[] = []): Condition {
    return { all: [...all, ...this.fixed.all], none: [...none, ...this.fixed.none] };
  }
}

/** `groups` are from the closest to the loosest, and each is used up before the next. */
function tiersOf(groups: Condition[], orders: Tier['order'][]): Tier[] {
  return groups.flatMap((condition) => orders.map((order) => ({ condition, order })));
}

/** Throws an `invalid:` Refusal for a bad search. */
export function planSearch(search: string, { kinds, unknown }: PlanOptions = {}): SearchPlan {
  const query = parseQuery(search);
  const { sort, distinctAuthors } = query;
  const closeness = new Closeness(query);
  const corrected = correctableWordsOf(search).filter((word) => unknown?.includes(word) ?? true);
  const named = closeness.named();
  const exact = closeness.correcting([]);
  const loose = corrected.length > 0 ? [closeness.correcting(corrected)] : [];
  const planOf = (tiers: Tier[]): SearchPlan => ({
    matches: [...named, loose[0] ?? exact],
    tiers,
    sort,
    distinctAuthors,
  });
  const byTime: Tier['order'][] = query.includesSpam ? ['newest'] : ['trusted', 'newest'];

  if (query.byRelevance) {
    // Anyone can make a word prominent, so trust counts for more.
    const groups = [...closeness.prominent(), ...closeness.inText(), ...closeness.startingNames(), exact];
    const uncorrected = byTime.flatMap((order) => tiersOf(groups, [order]));
    return planOf([...tiersOf(named, ['newest']), ...uncorrected, ...tiersOf(loose, byTime)]);
  }
  if (kinds?.length === 1 && kinds[0] === Kind.Profile && (sort ? sort === 'top' : hasTextTerms(query))) {
    const byName = sort ? [] : [...closeness.wholeName(), ...closeness.prominent(), ...closeness.startingNames()];
    return planOf([...tiersOf(named, ['newest']), ...tiersOf([...byName, exact, ...loose], ['followers', ...byTime])]);
  }
  // Only the trusted give scores, so a newcomer whom they have noticed keeps that place.
  const orders = sort === 'controversial' ? [sort] : sort ? [sort, ...byTime] : byTime;
  return planOf(tiersOf([...named, exact, ...loose], orders));
}
