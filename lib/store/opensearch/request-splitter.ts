import { monotonicNow } from '../../clock.ts';
import { OpenSearchError } from './connection.ts';

/** Under the 10 MiB that the smallest Amazon OpenSearch instances take. */
const MAX_BYTES = 4 * 1024 * 1024;
/** After this long the full size is tried again, in case the limit has been raised. */
const REMEMBER_MS = 10 * 60_000;

export interface Batch<Item, Result> {
  items: readonly Item[];
  bytesOf(item: Item): number;
  /** Makes one request, and gives a result for each item. */
  send(items: readonly Item[]): Promise<Result[]>;
  /** The result for an item that is too large even in a request of its own. */
  tooLarge(error: OpenSearchError): Result;
}

/** Sends a batch in requests that OpenSearch, and any proxy before it, will take. It learns their limit from a 413. */
export class RequestSplitter {
  private maxBytes = MAX_BYTES;
  private loweredAt = 0;

  async send<Item, Result>({ items, bytesOf, send, tooLarge }: Batch<Item, Result>): Promise<Result[]> {
    if (monotonicNow() > this.loweredAt + REMEMBER_MS) this.maxBytes = MAX_BYTES;
    const sizes = items.map(bytesOf);
    const results: Result[] = [];
    // This batch's own limit only falls, so the loop ends even if the shared one is raised meanwhile.
    let limit = this.maxBytes;
    while (results.length < items.length) {
      const start = results.length;
      let end = start + 1;
      let bytes = sizes[start] as number;
      while (end < items.length && bytes + (sizes[end] as number) <= limit) bytes += sizes[end++] as number;
      try {
        const answers = await send(items.slice(start, end));
        if (answers.length !== end - start) throw new Error('OpenSearch did not answer for every item of a request');
        for (const answer of answers) results.push(answer);
      } catch (error) {
        // Nothing of a request that got a 413 was done, so even a write may be sent again.
        if (!(error instanceof OpenSearchError && error.status === 413)) throw error;
        limit = Math.min(limit, Math.floor(bytes / 2));
        this.maxBytes = Math.min(this.maxBytes, limit);
        this.loweredAt = monotonicNow();
        if (end - start === 1) results.push(tooLarge(error));
      }
    }
    return results;
  }
}
