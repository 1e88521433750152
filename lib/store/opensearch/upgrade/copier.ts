// Copies documents in the order of each shard's sequence numbers, so one cursor covers old data and new writes alike.
import { type SlotDocument, toDocument, toSlot } from '../document.ts';
import type { BulkAction, Hit, IndexClient, Query } from '../index-client.ts';
import { all } from '../selection.ts';
import { slotOfEvent } from '../slot-name.ts';

/** In sequence numbers. A page is converted in one go, on a thread that also stores events. */
const PAGE = 500;
const MAX_LARGE_BYTES_PER_PAGE = 4_000_000;
const PAGES_AT_ONCE = 2;

type ScoredDocument = SlotDocument & { scores?: object };

export interface Copied {
  cursor: number[];
  documents: number;
}

const between = (gt: number, lte: number): Query => ({ range: { _seq_no: { gt, lte } } });

/** How many sequence numbers lie between two positions. */
export function distance(from: readonly number[], to: readonly number[]): number {
  return to.reduce((sum, end, shard) => sum + Math.max(0, end - (from[shard] as number)), 0);
}

export class Copier {
  private readonly source: IndexClient;
  private readonly target: IndexClient;

  constructor(source: IndexClient, target: IndexClient) {
    this.source = source;
    this.target = target;
  }

  /** Copies from `from` towards `ends`, which must be searchable, until it gets there or `isTimeUp`. */
  async copy(from: readonly number[], ends: readonly number[], isTimeUp = (): boolean => false): Promise<Copied> {
    const cursor = [...from];
    let documents = 0;
    const nextPage = (): [shard: number, gt: number, lte: number] | undefined => {
      const lags = ends.map((end, shard) => end - (cursor[shard] as number));
      const lag = Math.max(...lags);
      // The last page of each shard is always done, or a busy index with many shards would never be caught up.
      if (lag <= 0 || (lag > PAGE && isTimeUp())) return undefined;
      const shard = lags.indexOf(lag);
      const gt = cursor[shard] as number;
      cursor[shard] = Math.min(gt + PAGE, ends[shard] as number);
      return [shard, gt, cursor[shard]];
    };
    let hasFailed = false;
    const work = async (): Promise<void> => {
      for (let page = nextPage(); page; page = hasFailed ? undefined : nextPage()) {
        const copied = await this.copyPage(...page);
        documents += copied;
      }
    };
    await Promise.all(Array.from({ length: PAGES_AT_ONCE }, work)).catch((error: unknown) => {
      hasFailed = true;
      throw error;
    });
    return { cursor, documents };
  }

  private async copyPage(shard: number, gt: number, lte: number): Promise<number> {
    let documents = 0;
    let start = gt;
    for (const end of await this.cutsFor(shard, gt, lte)) {
      const { hits } = await this.source.search<ScoredDocument>(
        { query: all([between(start, end)]), size: PAGE, sort: ['_doc'], seq_no_primary_term: true },
        { shard },
      );
      await this.target.bulk(hits.hits.map((hit) => this.copyOf(hit)));
      documents += hits.hits.length;
      start = end;
    }
    return documents;
  }

  /** Where to end each request, so that a page of large events does not come at once. */
  private async cutsFor(shard: number, gt: number, lte: number): Promise<number[]> {
    const { hits } = await this.source.search(
      {
        query: all([between(gt, lte), { exists: { field: 'size' } }]),
        size: PAGE,
        sort: ['_seq_no'],
        _source: false,
        docvalue_fields: ['size'],
        seq_no_primary_term: true,
      },
      { shard },
    );
    const cuts: number[] = [];
    let bytes = 0;
    for (const { fields, _seq_no } of hits.hits) {
      bytes += Number(fields?.size?.[0]);
      if (bytes < MAX_LARGE_BYTES_PER_PAGE) continue;
      cuts.push(_seq_no as number);
      bytes = 0;
    }
    return [...cuts, lte];
  }

  private copyOf({ _id: id, _source: source, _seq_no }: Hit<ScoredDocument>): BulkAction {
    const slot = toSlot(source);
    // Only the key matters for a slot without an event.
    const name = slot.record ? slotOfEvent(slot.record.event) : { key: id, pubkey: '' };
    if (name.key !== id) throw new Error(`the OpenSearch document ${id} holds an event that belongs in another`);
    // These two hold sequence numbers of the old index.
    const scores = source.scores && { ...source.scores, written_seq: undefined, counted_to: undefined };
    const document = { ...toDocument(name, slot, this.target.format), scores };
    // With the old sequence number as the version, a slow copier cannot overwrite a later state.
    return { type: 'index', id, document, version: (_seq_no as number) + 1 };
  }
}
