import { digest } from '../digest.ts';
import type { StateEntry, StateStore } from '../store.ts';
import type { BulkAction, IndexClient } from './index-client.ts';
import { all } from './selection.ts';

const PAGE = 5000;

interface StateDocument {
  collection: string;
  key: string;
  /** JSON text, which OpenSearch hands back untouched. */
  value: string;
}

const idOf = (collection: string, key: string): string => digest(JSON.stringify([collection, key]));

function saving(type: 'index' | 'create', collection: string, { key, value }: StateEntry): BulkAction {
  const document: StateDocument = { collection, key, value: JSON.stringify(value) ?? 'null' };
  return { type, id: idOf(collection, key), document };
}

/** The index is small and seldom written, so each write simply refreshes it. */
export class OpenSearchState implements StateStore {
  private readonly index: IndexClient;

  constructor(index: IndexClient) {
    this.index = index;
  }

  async get<T>(collection: string, key: string): Promise<T | undefined> {
    const [found] = await this.index.get<StateDocument>([idOf(collection, key)]);
    return found && (JSON.parse(found._source.value) as T);
  }

  async list<T>(collection: string, page: Parameters<StateStore['list']>[1] = {}): Promise<StateEntry<T>[]> {
    const { limit = Infinity, reverse = false } = page;
    const entries: StateEntry<T>[] = [];
    while (entries.length < limit) {
      const after = entries.at(-1)?.key ?? page.after;
      const size = Math.min(PAGE, limit - entries.length);
      const { hits } = await this.index.search<StateDocument>({
        query: all([{ term: { collection } }]),
        sort: [{ key: reverse ? 'desc' : 'asc' }],
        search_after: after === undefined ? undefined : [after],
        size,
      });
      for (const { _source } of hits.hits) entries.push({ key: _source.key, value: JSON.parse(_source.value) as T });
      if (hits.hits.length < size) break;
    }
    return entries;
  }

  async put(collection: string, entries: readonly StateEntry[]): Promise<void> {
    await this.index.bulk(
      entries.map((entry) => saving('index', collection, entry)),
      true,
    );
  }

  async create(collection: string, key: string, value: unknown): Promise<boolean> {
    const [revision] = await this.index.bulk([saving('create', collection, { key, value })], true);
    return revision !== undefined;
  }

  async delete(collection: string, keys: readonly string[]): Promise<void> {
    await this.index.bulk(
      keys.map((key) => ({ type: 'delete', id: idOf(collection, key) })),
      true,
    );
  }

  async collections(): Promise<string[]> {
    const { aggregations } = await this.index.search<never, { names: { buckets: { key: string }[] } }>({
      size: 0,
      aggs: { names: { terms: { field: 'collection', size: 10_000, order: { _key: 'asc' } } } },
    });
    return aggregations.names.buckets.map(({ key }) => key);
  }
}
