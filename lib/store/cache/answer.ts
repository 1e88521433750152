// Answers a filter from timelines, but only where they prove that the answer is the whole one.
import { type Filter, FilterMatcher, tagConditionsOf } from '../../nostr/filter.ts';
import { isVisible } from '../../nostr/visibility.ts';
import type { QueryResult, ReadOptions } from '../store.ts';
import { Merge, type Timeline } from './timeline.ts';

/** About two milliseconds, counted in entries passed over. A filter that needs more is left to the store. */
const MAX_WORK = 20_000;
/** Parsing this many bytes takes about as long as passing over an entry. */
const BYTES_PER_STEP = 16;

export interface Candidates {
  /** Together they have every match whose `created_at` is above `floor`. */
  timelines: readonly Timeline[];
  floor: number;
  /** The conditions that their entries may still fail. */
  unchecked: Filter;
}

export function without(filter: Filter, field: string): Filter {
  const { [field as keyof Filter]: _, ...rest } = filter;
  return rest as Filter;
}

export function answerFrom(
  { timelines, floor, unchecked }: Candidates,
  { since = 0, until = Number.POSITIVE_INFINITY, limit = Number.POSITIVE_INFINITY }: Filter,
  { visibility, now }: ReadOptions,
): QueryResult<Buffer> | undefined {
  const { ids, authors, kinds } = unchecked;
  const fields = new FilterMatcher({ ids, authors, kinds });
  const whole = tagConditionsOf(unchecked).length > 0 ? new FilterMatcher(unchecked) : undefined;
  const merge = new Merge(timelines, until);
  const events: Buffer[] = [];
  let work = 0;
  for (let entry = merge.next(); entry && entry.created_at > floor && entry.created_at >= since; entry = merge.next()) {
    if (++work > MAX_WORK) return undefined;
    if (!fields.matches(entry) || (entry.expiresAt !== undefined && entry.expiresAt <= now)) continue;
    const needsTags = whole !== undefined || visibility.privateKinds.includes(entry.kind);
    if (needsTags) work += entry.bytes.length / BYTES_PER_STEP;
    const event = needsTags ? { ...entry, tags: entry.tags } : entry;
    if (whole?.matches(event) === false || !isVisible(event, visibility)) continue;
    if (events.length === limit) return { events, more: true };
    events.push(entry.bytes);
  }
  return floor < Math.max(since, 0) ? { events, more: false } : undefined;
}
