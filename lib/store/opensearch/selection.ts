// What one filter selects, for one reader at one moment: a query for the index, and the tail's share.
import { MAX_CREATED_AT } from '../../nostr/event.ts';
import { type Filter, FilterMatcher, tagConditionsOf } from '../../nostr/filter.ts';
import { isExpired } from '../../nostr/lifecycle.ts';
import { isAuthorOnly, isVisible, type Visibility } from '../../nostr/visibility.ts';
import { planSearch, type SearchPlan } from '../../search/plan.ts';
import type { EventRecord } from '../store.ts';
import { tagTerm } from './document.ts';
import type { Query } from './index-client.ts';
import type { RecentSlot } from './tail.ts';

export const NEWEST_FIRST = [{ created_at: 'desc' }, { id_start: 'asc' }, { id: 'asc' }];
export const NEWEST_SECOND_FIRST = NEWEST_FIRST.slice(0, 1);
export const OLDEST_FIRST = [{ created_at: 'asc' }, { id_start: 'desc' }, { id: 'desc' }];

export interface View {
  visibility: Visibility;
  now: number;
}

export interface Selection {
  filter: Filter;
  plan?: SearchPlan;
  /** Leaves out the text conditions, and bans (see `withoutBanned`). */
  query: Query;
  /** Matches that the index may lack. It may also have them. A text search has none: it lags instead. */
  recent: (RecentSlot & { record: EventRecord })[];
}

export function terms(field: string, values: readonly (string | number)[]): Query {
  return values.length === 1 ? { term: { [field]: values[0] } } : { terms: { [field]: values } };
}

export function all(filter: readonly Query[], mustNot: readonly Query[] = []): Query {
  return { bool: { filter, must_not: mustNot } };
}

export function any(should: readonly Query[]): Query {
  return should.length === 1 ? (should[0] as Query) : { bool: { should, minimum_should_match: 1 } };
}

export function inSlots(keys: readonly string[]): Query {
  return { ids: { values: keys } };
}

function hasTag(name: string, values: readonly string[]): Query {
  return terms(
    'tags',
    values.map((value) => tagTerm(name, value)),
  );
}

function conditionsOf(filter: Filter): Query[] {
  const conditions = tagConditionsOf(filter).map(([name, values]) => hasTag(name, values));
  if (filter.ids) conditions.push(terms('id', filter.ids));
  if (filter.authors) conditions.push(terms('pubkey', filter.authors));
  if (filter.kinds) conditions.push(terms('kind', filter.kinds));
  // Some condition must be there, since tombstones are documents too.
  if (filter.since !== undefined || filter.until !== undefined || conditions.length === 0) {
    const lte = Math.min(filter.until ?? MAX_CREATED_AT, MAX_CREATED_AT);
    conditions.push({ range: { created_at: { gte: filter.since ?? 0, lte } } });
  }
  return conditions;
}

/** All that the filter matches, hidden or not. */
export function matching(filter: Filter): Query {
  return all(conditionsOf(filter));
}

function hiddenIn(filter: Filter, { visibility, now }: View): Query[] {
  const hidden: Query[] = [{ range: { expires_at: { lte: Math.floor(now) } } }];
  const { readers } = visibility;
  const kinds = visibility.privateKinds.filter((kind) => filter.kinds?.includes(kind) ?? true);
  if (kinds.length === 0) return hidden;
  if (readers.length === 0) return [...hidden, terms('kind', kinds)];
  const authorOnly = kinds.filter((kind) => isAuthorOnly(kind, visibility));
  const isAuthor = terms('pubkey', readers);
  hidden.push(all([terms('kind', kinds)], [isAuthor, hasTag('p', readers)]));
  if (authorOnly.length > 0) hidden.push(all([terms('kind', authorOnly)], [isAuthor]));
  return hidden;
}

export function withoutBanned(query: Query, { ids, authors }: Filter, visibility: Visibility): Query {
  const relevant = (banned: ReadonlySet<string>, asked?: string[]): string[] =>
    asked ? asked.filter((value) => banned.has(value)) : [...banned];
  const bannedAuthors = relevant(visibility.bannedAuthors, authors);
  const bannedIds = relevant(visibility.bannedIds, ids);
  const banned = [
    ...(bannedAuthors.length > 0 ? [terms('pubkey', bannedAuthors)] : []),
    ...(bannedIds.length > 0 ? [terms('id', bannedIds)] : []),
  ];
  return banned.length > 0 ? all([query], banned) : query;
}

/** `unknown` is from `unknownWordsIn`, for a filter with a search. */
export function select(filter: Filter, view: View, tail: readonly RecentSlot[], unknown?: string[]): Selection {
  const plan = filter.search === undefined ? undefined : planSearch(filter.search, { kinds: filter.kinds, unknown });
  const matcher = new FilterMatcher(filter);
  const authors = filter.authors && new Set(filter.authors);
  const recent: Selection['recent'] = [];
  // Slots in which the index could have another event than the tail has.
  const outdated: string[] = [];
  const current: string[] = [];
  for (const slot of tail) {
    const { name, record } = slot;
    if (authors && !authors.has(name.pubkey)) continue;
    if (name.kind === undefined ? !record : (filter.kinds?.includes(name.kind) ?? true)) {
      outdated.push(name.key);
      if (plan && record) current.push(record.event.id);
    }
    if (plan || !record || !matcher.matches(record.event)) continue;
    if (isVisible(record.event, view.visibility) && !isExpired(record.event, view.now)) {
      recent.push(slot as Selection['recent'][number]);
    }
  }
  const hidden = hiddenIn(filter, view);
  if (outdated.length > 0) {
    hidden.push(current.length > 0 ? all([inSlots(outdated)], [terms('id', current)]) : inSlots(outdated));
  }
  return { filter, plan, query: all(conditionsOf(filter), hidden), recent };
}
