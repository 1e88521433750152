// Scores are counted afresh from the stored engagements, never added to, so counting twice does no harm.
// A worker reads an event's document, then counts, then writes only if the document is unchanged. Each count that is
// written therefore began after the one before it ended, however many workers score the event. The standing of keys is
// read after the document too, so no count that is written follows an older standing than the one before it.
import type { NostrEvent } from '../../nostr/event.ts';
import { type Engagement, tallyOf, targetsOf } from '../../search/engagement.ts';
import { controversialScore, hotScore } from '../../search/scores.ts';
import { isAhead, type Position } from './cursor.ts';
import type { BulkAction, Hit, IndexClient, Revision } from './index-client.ts';
import { all, any, inSlots, terms } from './selection.ts';
import { jsonIn, MAX_LARGE_HITS, type SizedJson } from './sizes.ts';
import type { StandingTable } from './standing.ts';
import { engagerTerm, isIdTerm, parseVote, targetTerm } from './votes.ts';

/** Under OpenSearch's default `search.max_buckets`. */
const MAX_VOTES_PER_REQUEST = 50_000;
const TARGETS_PER_PAGE = 1000;
const MAX_ROUNDS = 50;
/** Enough of an index's uuid to tell it from the index that a document was copied from. */
const UUID_LENGTH = 8;

/** Which writes a count must include, and which it will include. */
export interface Span {
  uuid: string;
  needed: Position;
  searchable: Position;
}

/** A score of 0 is left out. */
interface Scores {
  engagers?: number;
  hot?: number;
  /** The engagers that count for `sort:rising`, even if none do. Left out where all do. */
  rising?: number;
  zaps?: number;
  controversial?: number;
  /** The sequence number that the document had before any scores were written into it. */
  written_seq: number;
  /** The index, and the position in it up to which the count includes every write, joined by spaces. */
  counted_to?: string;
}

interface ScoredDocument extends SizedJson {
  scores?: Scores;
}

type Scored = Hit<ScoredDocument> & Revision;

function isCounted({ scores }: ScoredDocument, { uuid, needed }: Span): boolean {
  const [index, ...position] = scores?.counted_to?.split(' ') ?? [];
  return index === uuid.slice(0, UUID_LENGTH) && !isAhead(needed, position.map(Number));
}

export class Scorer {
  private readonly index: IndexClient;
  private readonly standing: StandingTable;

  constructor(index: IndexClient, standing: StandingTable) {
    this.standing = standing;
    this.index = index;
  }

  /** Those of these target terms that some stored event engages with. */
  async engagedAmong(targets: readonly string[]): Promise<string[]> {
    return [...(await this.engagementsWith(targets)).keys()];
  }

  /**
   * Brings the scores of these target terms' events up to date. Resolves true if it wrote any. Without a span it also
   * counts those that include every write.
   */
  async recount(targets: readonly string[], span?: Span): Promise<boolean> {
    let hasWritten = false;
    for await (const hits of this.documentsOf(targets)) {
      let documents = hits as Scored[];
      for (let round = 0; documents.length > 0; round++) {
        if (round === MAX_ROUNDS) throw new Error('too many workers are scoring one event');
        const actions = await this.rewritesFor(documents, span);
        // A document that its scores would take over the limit on requests keeps the scores that it has.
        const oversized = new Set<number>();
        const revisions = await this.index.bulk(actions, false, (place) => oversized.add(place));
        hasWritten ||= actions.length > 0;
        const conflicts = actions.filter((_, place) => !revisions[place] && !oversized.has(place)).map(({ id }) => id);
        // A document without scores was changed by a writer, and that write is in a task of its own.
        documents = (await this.index.get<ScoredDocument>(conflicts)).flatMap((found, place) =>
          found?._source.scores ? [{ ...found, _id: conflicts[place] as string }] : [],
        );
      }
    }
    return hasWritten;
  }

  /** In pages of bounded size: all the small ones of a page of targets at once, then the others a few at a time. */
  private async *documentsOf(targets: readonly string[]): AsyncGenerator<Hit<ScoredDocument>[]> {
    const isLarge = { exists: { field: 'size' } };
    for (let start = 0; start < targets.length; start += TARGETS_PER_PAGE) {
      const page = targets.slice(start, start + TARGETS_PER_PAGE);
      const addresses = all([inSlots(page.filter((term) => !isIdTerm(term))), { exists: { field: 'id' } }]);
      const named = any([terms('id', page.filter(isIdTerm)), addresses]);
      const [small, large] = await this.index.searchAll<ScoredDocument>([
        { query: all([named], [isLarge]), size: page.length, sort: ['_doc'], seq_no_primary_term: true },
        { query: all([named, isLarge]), size: page.length, sort: ['_doc'], _source: false },
      ]);
      yield small?.hits.hits ?? [];
      const keys = large?.hits.hits.map((hit) => hit._id) ?? [];
      while (keys.length > 0) {
        const query = all([inSlots(keys.splice(0, MAX_LARGE_HITS)), isLarge]);
        yield (await this.index.search<ScoredDocument>({ query, size: MAX_LARGE_HITS, seq_no_primary_term: true })).hits
          .hits;
      }
    }
  }

  /** Even an unchanged score is written, or a slower worker's older count could still replace it. */
  private async rewritesFor(hits: readonly Scored[], span?: Span): Promise<BulkAction[]> {
    const countedTo = span && [span.uuid.slice(0, UUID_LENGTH), ...span.searchable].join(' ');
    const found = hits
      .filter((hit) => !(span && isCounted(hit._source, span)))
      .map((hit) => {
        const event = JSON.parse(jsonIn(hit._source) as string) as NostrEvent;
        return { hit, event, names: targetsOf(event).map(targetTerm) };
      });
    const [engagements, standing] = await Promise.all([
      this.engagementsWith(found.flatMap(({ names }) => names)),
      this.standing.read(),
    ]);

    return found.map(({ hit, event, names }): BulkAction => {
      const { engagers, up, down, hot, rising, zapped } = tallyOf(
        { pubkey: engagerTerm(event.pubkey), created_at: event.created_at },
        names.flatMap((name) => engagements.get(name) ?? []),
        standing,
      );
      const scores: Scores = {
        engagers: engagers || undefined,
        hot: hotScore(hot, event.created_at) || undefined,
        rising: rising === engagers ? undefined : rising,
        zaps: zapped || undefined,
        controversial: controversialScore(up, down) || undefined,
        written_seq: hit._source.scores?.written_seq ?? hit._seq_no,
        counted_to: countedTo,
      };
      return { type: 'index', id: hit._id, document: { ...hit._source, scores }, expected: hit };
    });
  }

  private async engagementsWith(targets: readonly string[]): Promise<Map<string, Engagement[]>> {
    const wanted = new Set(targets);
    const engagements = new Map<string, Engagement[]>();
    if (targets.length === 0) return engagements;
    // A partition that is too big is asked for again in halves: partition p of n is p and p + n of 2n.
    const partitions = [{ partition: 0, num_partitions: 1 }];
    for (const include of partitions) {
      const { partition, num_partitions: count } = include;
      // The `map` hint visits only the matching documents' terms. The default would number all of the shard's.
      const votes = { field: 'votes', execution_hint: 'map', size: MAX_VOTES_PER_REQUEST };
      const { aggregations } = await this.index.search<
        never,
        { votes: { sum_other_doc_count: number; buckets: { key: string }[] } }
      >({
        query: all([terms('targets', targets)]),
        size: 0,
        aggs: { votes: { terms: count > 1 ? { ...votes, include } : votes } },
      });
      if (aggregations.votes.sum_other_doc_count > 0) {
        partitions.push(
          ...[partition, partition + count].map((half) => ({ partition: half, num_partitions: 2 * count })),
        );
        continue;
      }
      for (const { key } of aggregations.votes.buckets) {
        const engagement = parseVote(key);
        const known = engagements.get(engagement.target);
        if (known) known.push(engagement);
        else if (wanted.has(engagement.target)) engagements.set(engagement.target, [engagement]);
      }
    }
    return engagements;
  }
}
