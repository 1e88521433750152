// What a search can promise while some events are still indexed in the search format before this one.
import type { Filter } from '../nostr/filter.ts';
import { Refusal } from '../nostr/refusal.ts';
import { parseQuery } from '../search/query.ts';
import type { CountResult, QueryResult } from './store.ts';

const GAP = 'error: the search index is being rebuilt, and until then hashtags, video: and protocol: are unreliable';

const searchesOf = (filters: readonly Filter[]): string[] => filters.flatMap(({ search }) => search ?? []);

function needsNewMarkers(search: string): boolean {
  const { hashtags, excludedHashtags, protocols, excludedProtocols, video } = parseQuery(search);
  return video !== undefined || [hashtags, excludedHashtags, protocols, excludedProtocols].flat().length > 0;
}

/** Words are found much as before, so their result only loses its claim to be complete. */
export function resultDuringReindex<Json>(filters: readonly Filter[], result: QueryResult<Json>): QueryResult<Json> {
  const searches = searchesOf(filters);
  if (searches.length === 0) return result;
  return { ...result, more: result.more || undefined, ...(searches.some(needsNewMarkers) && { gap: GAP }) };
}

/** A scan may be about to delete what it finds, so it is refused before its first page. */
export function checkScanDuringReindex(filter: Filter): void {
  if (searchesOf([filter]).some(needsNewMarkers)) throw Refusal.fromReason(GAP);
}

export function countDuringReindex(filters: readonly Filter[], result: CountResult): CountResult {
  return searchesOf(filters).length > 0 ? { ...result, approximate: true } : result;
}
