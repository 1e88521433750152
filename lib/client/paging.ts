// Reads all of a filter's matches from a relay that caps each REQ, at a size that it need not disclose.
import { createdAtOfJson, idOfJson, pubkeyOfJson } from '../nostr/event.ts';
import { type Filter, FilterMatcher, hasAndList, matchesNothing, withoutAndLists } from '../nostr/filter.ts';
import { MAX_KIND } from '../nostr/kinds.ts';
import type { Page } from './peer.ts';
import { PeerRefusal } from './peer-connection.ts';

export interface PagingOptions {
  query(filter: Filter): Promise<Page>;
  pageSize?: number;
  /** Hears of a second in which the relay may hold more events than any REQ can reach. */
  onCrowded?(second: number): void;
}

/** No relay is taken to cap its answers below this. */
export const SMALLEST_CAP = 20;
const LARGEST_LIMIT = 50_000;
const MAX_BYTES_IN_A_SECOND = 64 * 1024 * 1024;
const KINDS_PER_FILTER = 2000;

export function newestJsonFirst(a: string, b: string): number {
  // The id is the first field, so the texts compare as their ids do.
  return createdAtOfJson(b) - createdAtOfJson(a) || (a < b ? -1 : 1);
}

/** Few relays have NIP-91, so a relay is asked `withoutAndLists`, and this narrows its answer. */
export function meetingAndLists(events: string[], filter: Filter): string[] {
  if (!hasAndList(filter)) return events;
  const matcher = new FilterMatcher(filter);
  return events.filter((json) => matcher.matches(JSON.parse(json)));
}

/** Yields each match once, newest first, up to the filter's `limit`. A page may be empty. */
export async function* pagesOf(filter: Filter, options: PagingOptions): AsyncGenerator<string[]> {
  let left = filter.limit ?? Number.POSITIVE_INFINITY;
  if (left === 0) return;
  for await (const wider of wholeSeconds(withoutAndLists(filter), options)) {
    const page = meetingAndLists(wider, filter);
    yield page.slice(0, left);
    left -= page.length;
    if (left <= 0) return;
  }
}

/** A page may end in the middle of a second, so its last second is left to the next page. */
async function* wholeSeconds(filter: Filter, options: PagingOptions): AsyncGenerator<string[]> {
  const limit = options.pageSize ?? 500;
  let rest: Filter = { ...filter, limit };
  while (!matchesNothing(rest)) {
    const { events, finished } = await options.query(rest);
    const last = events.sort(newestJsonFirst).at(-1);
    if (last === undefined) return;
    if (finished) return yield events;
    const second = createdAtOfJson(last);
    const whole = events.filter((json) => createdAtOfJson(json) > second);
    yield whole.length > 0 ? whole : await allOfSecond(rest, second, events, options);
    rest = { ...rest, until: whole.length > 0 ? second : second - 1 };
  }
}

/** `page` lies within one second, which may hold more. Asks for more at once, then for narrower parts. */
async function allOfSecond(filter: Filter, second: number, page: string[], options: PagingOptions): Promise<string[]> {
  const found = new Map(page.map((json) => [idOfJson(json), json]));
  let room = MAX_BYTES_IN_A_SECOND;
  const ask = async (part: Filter): Promise<Page> => {
    const answer = await options.query(part);
    for (const json of answer.events) {
      if (room <= 0 || found.has(idOfJson(json))) continue;
      found.set(idOfJson(json), json);
      room -= json.length;
    }
    return answer;
  };
  let whole: Filter = { ...filter, since: second, until: second };
  let cap = page.length;

  const isCut = async (): Promise<boolean> => {
    while (cap >= (whole.limit ?? 0) && cap < LARGEST_LIMIT) {
      const larger = { ...whole, limit: Math.min(cap * 10, LARGEST_LIMIT) };
      const answer = await ask(larger).catch(ifRefused);
      if (!answer) return true;
      if (answer.finished) return false;
      whole = larger;
      cap = answer.events.length;
    }
    if (cap < SMALLEST_CAP) return false;
    // If the relay gives more than this to the widest request, then this was not its cap.
    const widest = await options.query({ limit: cap + 1 }).catch(ifRefused);
    return !widest || (!widest.finished && widest.events.length <= cap);
  };

  /** Resolves to whether all of `part` was reached. */
  const narrow = async (part: Filter): Promise<boolean> => {
    const parts = partition(part);
    let isComplete = parts !== undefined;
    // Authors cannot be listed, so only those already seen can be asked for.
    const guesses = (): Filter[] =>
      part.authors
        ? []
        : [...new Set([...found.values()].map(pubkeyOfJson))].map((key) => ({ ...part, authors: [key] }));
    for (const smaller of parts ?? guesses()) {
      const answer = room > 0 ? await ask(smaller).catch(ifRefused) : undefined;
      if (!answer) return false;
      if (!answer.finished && answer.events.length >= cap && !(await narrow(smaller))) isComplete = false;
    }
    return isComplete;
  };

  if (((await isCut()) && !(await narrow(whole))) || room <= 0) options.onCrowded?.(second);
  return [...found.values()].sort(newestJsonFirst);
}

/** Filters that together match what this one does. Undefined where there is no such division. */
function partition(filter: Filter): Filter[] | undefined {
  for (const [field, values] of Object.entries(filter)) {
    if (!Array.isArray(values) || values.length < 2) continue;
    const half = values.length >> 1;
    return [values.slice(0, half), values.slice(half)].map((part) => ({ ...filter, [field]: part }));
  }
  if (filter.kinds) return undefined;
  const kinds = Array.from({ length: MAX_KIND + 1 }, (_, kind) => kind);
  return Array.from({ length: Math.ceil(kinds.length / KINDS_PER_FILTER) }, (_, index) => ({
    ...filter,
    kinds: kinds.slice(index * KINDS_PER_FILTER, (index + 1) * KINDS_PER_FILTER),
  }));
}

function ifRefused(error: unknown): undefined {
  if (error instanceof PeerRefusal) return undefined;
  throw error;
}
