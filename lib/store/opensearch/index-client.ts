// The few calls that the store makes on an index. Each turns every partial failure into an error.

import { setTimeout as sleep } from 'node:timers/promises';
import { type BulkBody, encodeBulk } from './bulk-body.ts';
import { type Connection, type ErrorDetail, OpenSearchError } from './connection.ts';
import type { Format } from './mappings.ts';
import { RequestSplitter } from './request-splitter.ts';

export const MAX_GETS = 250;
const BUSY_RETRY_MS = [50, 200, 800];
/** How long a write waits for a primary shard. OpenSearch would wait a minute. */
const SHARD_WAIT = '5s';

export type Query = Record<string, unknown>;

/** Where a document stands in its shard's history. */
export interface Revision {
  _seq_no: number;
  _primary_term: number;
}

export interface Found<Source> extends Revision {
  _source: Source;
}

export interface Hit<Source> extends Partial<Revision> {
  _id: string;
  _source: Source;
  fields?: Record<string, string[]>;
}

interface ShardReport {
  total: number;
  successful: number;
  failed: number;
  failures?: { reason?: ErrorDetail }[];
}

export interface SearchReply<Source = unknown, Aggregations = undefined> {
  /** Milliseconds. */
  took: number;
  timed_out: boolean;
  _shards: ShardReport;
  hits: { total?: { value: number }; hits: Hit<Source>[] };
  aggregations: Aggregations;
}

export interface BulkAction {
  type: 'index' | 'create' | 'delete';
  id: string;
  document?: object;
  /** Acts only if the document is still at this revision. */
  expected?: Revision;
  routing?: string;
  /** Acts only if the document has no higher version, and gives it this one. */
  version?: number;
}

interface ShardStatistics {
  routing: { primary: boolean };
  docs: { count: number };
  store: { size_in_bytes: number };
  /** Every write up to the global checkpoint has reached every copy of the shard. */
  seq_no: { global_checkpoint: number; max_seq_no: number };
}

interface GetItem<Source> extends Found<Source> {
  found?: boolean;
  error?: ErrorDetail;
}

interface BulkItem extends Revision {
  status: number;
  error?: ErrorDetail;
}

/** Why the reply is only part of the answer, if it is. */
function faultIn({ timed_out, _shards: shards }: SearchReply<unknown, unknown>): Error | undefined {
  if (timed_out) return new Error('the OpenSearch search timed out');
  return shards.failed > 0 || shards.successful < shards.total ? shardError(shards) : undefined;
}

function shardError({ failures }: ShardReport): OpenSearchError {
  return new OpenSearchError(500, failures?.[0]?.reason ?? { type: 'shard_failure', reason: 'a shard is missing' });
}

function linesOf({ type, id, document, expected, routing, version }: BulkAction): object[] {
  const header = {
    _id: id,
    if_seq_no: expected?._seq_no,
    if_primary_term: expected?._primary_term,
    routing,
    version,
    version_type: version === undefined ? undefined : 'external_gte',
  };
  return document ? [{ [type]: header }, document] : [{ [type]: header }];
}

const bytesOf = (body: string | Buffer): number => Buffer.byteLength(body);

export class IndexClient {
  readonly shards: number;
  readonly format: Format;
  private readonly connection: Connection;
  private readonly alias: string;
  private readonly splitter = new RequestSplitter();

  constructor(connection: Connection, alias: string, shards: number, format: Format) {
    this.connection = connection;
    this.alias = alias;
    this.shards = shards;
    this.format = format;
  }

  /** Sees every acknowledged write, refreshed or not. Whole, since a source filter is compiled for each document. */
  async get<Source>(ids: readonly string[]): Promise<(Found<Source> | undefined)[]> {
    const found: (Found<Source> | undefined)[] = [];
    while (found.length < ids.length) {
      const docs = await this.splitter.send({
        items: ids.slice(found.length, found.length + MAX_GETS),
        bytesOf: (id) => bytesOf(id) + '"",'.length,
        send: async (some) => {
          const options = { body: { ids: some } };
          return (await this.connection.request<{ docs: GetItem<Source>[] }>('POST', `/${this.alias}/_mget`, options))
            .docs;
        },
        tooLarge: (error) => {
          throw error;
        },
      });
      for (const document of docs) {
        if (document.error) throw new OpenSearchError(500, document.error);
        found.push(document.found ? document : undefined);
      }
    }
    return found;
  }

  /**
   * Gives each action's new revision, or undefined where it met a conflict. On disk when it resolves.
   * An action that is too large for any request fails the call, unless `onTooLarge` is there to take its index.
   */
  async bulk(
    actions: readonly BulkAction[],
    refresh = false,
    onTooLarge?: (index: number) => void,
  ): Promise<(Revision | undefined)[]> {
    const { contentType, pieces } = encodeBulk(actions.map(linesOf), this.format);
    const results = new Array<Revision | undefined>(actions.length).fill(undefined);
    let waiting = [...pieces.keys()];
    for (let attempt = 0; ; attempt++) {
      const items = await this.send({ contentType, pieces: waiting.map((index) => pieces[index] as Buffer) }, refresh);
      const pause = BUSY_RETRY_MS[attempt];
      waiting = waiting.filter((index, place) => {
        const item = items[place] as BulkItem;
        if (!item.error) results[index] = item;
        if (!item.error || item.status === 409) return false;
        if (item.status === 413 && onTooLarge) {
          onTooLarge(index);
          return false;
        }
        // A full disk is a 429 too, but no pause will mend it.
        if (item.status === 429 && item.error.type !== 'cluster_block_exception' && pause !== undefined) return true;
        throw new OpenSearchError(item.status, item.error);
      });
      if (waiting.length === 0) return results;
      await sleep(pause);
    }
  }

  private send({ contentType, pieces }: BulkBody, refresh: boolean): Promise<BulkItem[]> {
    const wanted = ['status', 'error', '_seq_no', '_primary_term'].map((field) => `items.*.${field}`);
    // With `require_alias`, a write to a dropped index fails where it would create one with guessed mappings.
    const path = `/${this.alias}/_bulk?require_alias=true&timeout=${SHARD_WAIT}&refresh=${refresh}&filter_path=${wanted}`;
    const refusal = ({ status, type, message }: OpenSearchError): BulkItem =>
      ({ status, error: { type, reason: message } }) as BulkItem;
    const send = async (some: readonly Buffer[]): Promise<BulkItem[]> => {
      try {
        const options = { body: Buffer.concat(some), contentType, once: true };
        const { items } = await this.connection.request<{ items: Record<string, BulkItem>[] }>('POST', path, options);
        return items.map((item) => (item.create ?? item.index ?? item.delete) as BulkItem);
      } catch (error) {
        if (!(error instanceof OpenSearchError && error.status === 429)) throw error;
        return some.map(() => refusal(error));
      }
    };
    return this.splitter.send({ items: pieces, bytesOf, send, tooLarge: refusal });
  }

  async search<Source, Aggregations = undefined>(
    body: object,
    { deadline, shard }: { deadline?: number; shard?: number } = {},
  ): Promise<SearchReply<Source, Aggregations>> {
    const preference = shard === undefined ? '' : `&preference=_shards:${shard}`;
    // Past the deadline the socket is closed, upon which OpenSearch cancels the search.
    const reply = await this.connection.request<SearchReply<Source, Aggregations>>(
      'POST',
      `/${this.alias}/_search?allow_partial_search_results=false${preference}`,
      { body: { track_total_hits: false, ...body }, deadline },
    );
    const fault = faultIn(reply);
    if (fault) throw fault;
    return reply;
  }

  /** Several searches in one round trip. Rejects if any of them fails. */
  async searchAll<Source, Aggregations = undefined>(
    bodies: readonly object[],
    deadline?: number,
  ): Promise<SearchReply<Source, Aggregations>[]> {
    return (await this.searchEach<Source, Aggregations>(bodies, deadline)).map((reply) => {
      if (reply instanceof Error) throw reply;
      return reply;
    });
  }

  /** Several searches in one round trip, each with its own reply or failure. */
  async searchEach<Source, Aggregations = undefined>(
    bodies: readonly object[],
    deadline?: number,
  ): Promise<(SearchReply<Source, Aggregations> | Error)[]> {
    if (bodies.length <= 1)
      return Promise.all(bodies.map((body) => this.search<Source, Aggregations>(body, { deadline })));
    const send = async (some: readonly string[]): Promise<(SearchReply<Source, Aggregations> | Error)[]> => {
      const { responses } = await this.connection.request<{
        responses: (SearchReply<Source, Aggregations> & { status: number; error?: ErrorDetail })[];
      }>('POST', `/${this.alias}/_msearch`, { body: some.join(''), deadline });
      return responses.map((reply) =>
        reply.error ? new OpenSearchError(reply.status, reply.error) : (faultIn(reply) ?? reply),
      );
    };
    const items = bodies.map((search) => `{}\n${JSON.stringify({ track_total_hits: false, ...search })}\n`);
    return this.splitter.send({ items, bytesOf, send, tooLarge: (error) => error });
  }

  /** The statistics of each primary shard, by shard number. Rejects unless all are serving. */
  async primaries(deadline?: number): Promise<{ uuid: string; shards: ShardStatistics[] }> {
    const wanted = ['routing.primary', 'docs.count', 'store.size_in_bytes', 'seq_no'];
    const paths = ['indices.*.uuid', ...wanted.map((field) => `indices.*.shards.*.${field}`)];
    const { indices = {} } = await this.connection.request<{
      indices?: Record<string, { uuid: string; shards: Record<number, ShardStatistics[]> }>;
    }>('GET', `/${this.alias}/_stats/docs,store?level=shards&filter_path=${paths}`, { deadline });
    const [index] = Object.values(indices);
    const shards = Array.from({ length: this.shards }, (_, shard) => {
      const primary = index?.shards[shard]?.find(({ routing }) => routing.primary);
      if (!primary) throw new Error(`shard ${shard} of the OpenSearch index ${this.alias} is not available`);
      return primary;
    });
    return { uuid: index?.uuid ?? '', shards };
  }

  /** Makes every write that was acknowledged before the call searchable, on every copy of every shard. */
  async refresh(): Promise<void> {
    const { _shards: shards } = await this.connection.request<{ _shards: ShardReport }>(
      'POST',
      `/${this.alias}/_refresh`,
    );
    // `total` counts unassigned replicas too. They serve nothing, and refresh as they recover.
    if (shards.failed > 0 || shards.successful < this.shards) throw shardError(shards);
  }
}
