// Scores are counted afresh from the stored engagements, never added to, so counting twice does no harm.
import type { NostrEvent } from '../../nostr/event.ts';
import { type Engagement, tallyOf, targetsOf } from '../../search/engagement.ts';
import { controversialScore, hotScore } from '../../search/scores.ts';
import type { BulkAction, Hit, IndexClient, Revision } from './index-client.ts';
import { all, any, inSlots, terms } from './selection.ts';
import { jsonIn, MAX_LARGE_HITS, type SizedJson } from './sizes.ts';
import { engagerTerm, isIdTerm, parseVote, targetTerm } from './votes.ts';

/** Under OpenSearch's default `search.max_buckets`. */
const MAX_VOTES_PER_REQUEST = 50_000;
const TARGETS_PER_ROUND = 2000;

/** A score of 0 is left out. */
interface Scores {
  engagers?: number;
  hot?: number;
  controversial?: number;
  /** The sequence number that the document had before any scores were written into it. */
  written_seq: number;
}

interface ScoredDocument extends SizedJson {
  scores?: Scores;
}

export class Scorer {
  private readonly index: IndexClient;

  constructor(index: IndexClient) {
    this.index = index;
  }

  /** Those of these target terms that some stored event engages with. */
  async engagedAmong(targets: readonly string[]): Promise<string[]> {
    return [...(await this.engagementsWith(targets)).keys()];
  }

  /** Brings the scores of these target terms' events up to date. `clashed` means that it must be done again. */
  async recount(targets: readonly string[]): Promise<{ changed: boolean; clashed: boolean }> {
    let changed = false;
    const conflicts: string[] = [];
    for await (const hits of this.documentsOf(targets)) {
      const actions = await this.rewritesFor(hits);
      // A document that its scores would take over the limit on requests keeps the scores that it has.
      const oversized = new Set<number>();
      const revisions = await this.index.bulk(actions, false, (place) => oversized.add(place));
      changed ||= actions.length > 0;
      conflicts.push(...actions.filter((_, place) => !revisions[place] && !oversized.has(place)).map(({ id }) => id));
    }
    // A writer's change drops the scores and is met in its turn. Scores found there are another count's, maybe older.
    const others = await this.index.get<ScoredDocument>(conflicts);
    return { changed, clashed: others.some((found) => found?._source.scores) };
  }

  /** In pages of bounded size: all the small ones of a round at once, then the others a few at a time. */
  private async *documentsOf(targets: readonly string[]): AsyncGenerator<Hit<ScoredDocument>[]> {
    const isLarge = { exists: { field: 'size' } };
    for (let start = 0; start < targets.length; start += TARGETS_PER_ROUND) {
      const round = targets.slice(start, start + TARGETS_PER_ROUND);
      const addresses = all([inSlots(round.filter((term) => !isIdTerm(term))), { exists: { field: 'id' } }]);
      const named = any([terms('id', round.filter(isIdTerm)), addresses]);
      const [small, large] = await this.index.searchAll<ScoredDocument>([
        { query: all([named], [isLarge]), size: round.length, sort: ['_doc'], seq_no_primary_term: true },
        { query: all([named, isLarge]), size: round.length, sort: ['_doc'], _source: false },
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

  private async rewritesFor(hits: readonly Hit<ScoredDocument>[]): Promise<BulkAction[]> {
    const found = hits.map((hit) => {
      const event = JSON.parse(jsonIn(hit._source) as string) as NostrEvent;
      return { hit: hit as Hit<ScoredDocument> & Revision, event, names: targetsOf(event).map(targetTerm) };
    });
    const engagements = await this.engagementsWith(found.flatMap(({ names }) => names));

    return found.flatMap(({ hit, event, names }): BulkAction[] => {
      const { engagers, up, down } = tallyOf(
        engagerTerm(event.pubkey),
        names.flatMap((name) => engagements.get(name) ?? []),
      );
      const old = hit._source.scores;
      const scores: Scores = {
        engagers: engagers || undefined,
        hot: hotScore(engagers, event.created_at) || undefined,
        controversial: controversialScore(up, down) || undefined,
        written_seq: old?.written_seq ?? hit._seq_no,
      };
      if (scores.engagers === old?.engagers && scores.controversial === old?.controversial) return [];
      return [{ type: 'index', id: hit._id, document: { ...hit._source, scores }, expected: hit }];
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
