// A deleted document leaves no sequence number to follow, so its copy stays behind. Such copies are found by counting
// both indices over spans of time, and looking closer only where the new index has more.
import { MAX_CREATED_AT, nowInSeconds } from '../../../nostr/event.ts';
import { vacantField } from '../document.ts';
import type { IndexClient, Query, Revision } from '../index-client.ts';
import { all, inSlots } from '../selection.ts';

const SPANS = 64;
/** A span with no more documents than this is compared key by key. */
const FEW = 250;
/** More than an index can have shards, since documents of different shards can share a sequence number. */
const PAGE = 2000;
/** Hardly any event is older. It only decides where the first spans lie. */
const YEAR_2021 = 1_609_459_200;

/** From `from` up to, but not including, `to`. */
interface Span {
  from: number;
  to: number;
}

function split({ from, to }: Span): Span[] {
  const width = Math.ceil((to - from) / SPANS);
  return Array.from({ length: Math.ceil((to - from) / width) }, (_, place) => ({
    from: from + place * width,
    to: Math.min(to, from + (place + 1) * width),
  }));
}

const during = (from: number, to: number): Query => ({ range: { created_at: { gte: from, lt: to } } });

async function countEach(index: IndexClient, spans: Span[], only: Query[] = [], shard?: number): Promise<number[]> {
  const { aggregations } = await index.search<never, { spans: { buckets: { doc_count: number }[] } }>(
    {
      query: all([during((spans[0] as Span).from, (spans.at(-1) as Span).to), ...only]),
      size: 0,
      aggs: { spans: { range: { field: 'created_at', ranges: spans } } },
    },
    { shard },
  );
  return aggregations.spans.buckets.map(({ doc_count }) => doc_count);
}

export async function countDocuments(index: IndexClient): Promise<number> {
  const { hits } = await index.search({ size: 0, track_total_hits: true });
  return (hits.total as { value: number }).value;
}

export class Leftovers {
  private readonly source: IndexClient;
  private readonly target: IndexClient;
  private readonly signal?: AbortSignal;

  constructor(source: IndexClient, target: IndexClient, signal?: AbortSignal) {
    this.source = source;
    this.target = target;
    this.signal = signal;
  }

  /** Deletes the copies of deleted documents. The old index must have been copied up to `cursor`. */
  async remove(cursor: readonly number[]): Promise<void> {
    await this.target.refresh();
    // Only a vacant slot is ever deleted. Its copy is vacant too, or still holds the event.
    await this.compare({ term: { [vacantField(this.target.format)]: true } });
    const now = nowInSeconds();
    const spans = [
      { from: 0, to: YEAR_2021 },
      ...split({ from: YEAR_2021, to: now }),
      { from: now, to: MAX_CREATED_AT + 1 },
    ];
    await this.narrow(spans, cursor);
    await this.target.refresh();
  }

  private async narrow(spans: Span[], cursor: readonly number[]): Promise<void> {
    const [copies = [], ...originals] = await Promise.all([
      countEach(this.target, spans),
      // A write that is not copied yet would make up for a deletion.
      ...cursor.map((lte, shard) => countEach(this.source, spans, [{ range: { _seq_no: { lte } } }], shard)),
    ]);
    for (const [place, span] of spans.entries()) {
      const count = copies[place] as number;
      if (count <= originals.reduce((sum, counts) => sum + (counts[place] as number), 0)) continue;
      if (count <= FEW || span.to - span.from === 1) await this.compare(during(span.from, span.to));
      else await this.narrow(split(span), cursor);
    }
  }

  private async compare(query: Query): Promise<void> {
    for (let gte: number | undefined = 0; gte !== undefined; ) {
      this.signal?.throwIfAborted();
      const page = { size: PAGE, _source: false };
      const { hits } = await this.target.search({
        ...page,
        query: all([query, { range: { _seq_no: { gte } } }]),
        sort: ['_seq_no'],
        seq_no_primary_term: true,
      });
      const copies = hits.hits as (Revision & { _id: string })[];
      if (copies.length === 0) return;
      const originals = await this.source.search({ ...page, query: inSlots(copies.map(({ _id }) => _id)) });
      const kept = new Set(originals.hits.hits.map(({ _id }) => _id));
      // By compare-and-set, since the slot may have been filled and copied again meanwhile.
      await this.target.bulk(
        copies.filter(({ _id }) => !kept.has(_id)).map((copy) => ({ type: 'delete', id: copy._id, expected: copy })),
      );
      gte = copies[PAGE - 1]?._seq_no;
    }
  }
}
