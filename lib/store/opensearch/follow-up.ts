// What has to happen after a write, but need not delay its OK.
import type { Tombstone } from '../store.ts';
import type { Cursor, Task } from './cursor.ts';
import { vacantField } from './document.ts';
import type { IndexClient, Query, Revision } from './index-client.ts';
import type { Scorer } from './scorer.ts';
import { all, any } from './selection.ts';
import { targetOfVote } from './votes.ts';
import type { Writer } from './writer.ts';

interface Writes {
  /** The target terms that the written or removed events engage with. */
  engaged: Set<string>;
  /** The written events' own target terms. Their engagements may have been stored before them. */
  arrived: string[];
  tombstones: Tombstone[];
  vacant: (Revision & { _id: string })[];
}

/** Any number of workers may run tasks at once, even the same task. */
export class FollowUp {
  private readonly events: IndexClient;
  private readonly writer: Writer;
  private readonly scorer: Scorer;

  constructor(events: IndexClient, writer: Writer, scorer: Scorer) {
    this.events = events;
    this.writer = writer;
    this.scorer = scorer;
  }

  /** Resolves true if it wrote any scores. */
  async run({ from, to }: Task, { uuid, searchable }: Cursor): Promise<boolean> {
    const writes: Writes = { engaged: new Set(), arrived: [], tombstones: [], vacant: [] };
    await Promise.all(to.map((end, shard) => this.collect(writes, shard, from[shard] as number, end)));

    // The deleter cannot have seen an event whose writer died before journaling it.
    await this.writer.enforce(writes.tombstones);
    for (const target of await this.scorer.engagedAmong(writes.arrived)) writes.engaged.add(target);
    const rescored = await this.scorer.recount([...writes.engaged], { uuid, needed: to, searchable });
    await this.events.bulk(writes.vacant.map((slot) => ({ type: 'delete', id: slot._id, expected: slot })));
    return rescored;
  }

  private async collect(writes: Writes, shard: number, gt: number, lte: number): Promise<void> {
    if (lte <= gt) return;
    const inRange = (field: string): Query => ({ range: { [field]: { gt, lte } } });
    const page = { size: lte - gt, sort: ['_doc'] };
    // Writing scores gives a document a new number, but it is no new write.
    const written = any([
      all([inRange('_seq_no')], [{ exists: { field: 'scores.written_seq' } }]),
      inRange('scores.written_seq'),
    ]);
    const [columns, remains] = await Promise.all([
      this.events.search(
        { ...page, query: all([written]), stored_fields: '_none_', docvalue_fields: ['id', 'address_key', 'votes'] },
        { shard },
      ),
      this.events.search<{ tombstone?: Tombstone }>(
        {
          ...page,
          query: all([
            inRange('_seq_no'),
            any([{ exists: { field: 'tombstone_key' } }, { term: { [vacantField(this.events.format)]: true } }]),
          ]),
          // An address can be long, and its tombstone has no other slot to reach.
          _source: ['tombstone.type', 'tombstone.id', 'tombstone.pubkey', 'tombstone.until'],
          seq_no_primary_term: true,
        },
        { shard },
      ),
    ]);
    for (const { fields = {} } of columns.hits.hits) {
      const { id = [], address_key = [], votes = [] } = fields;
      writes.arrived.push(...id, ...address_key);
      for (const vote of votes) writes.engaged.add(targetOfVote(vote));
    }
    for (const hit of remains.hits.hits) {
      if (hit._source.tombstone) writes.tombstones.push(hit._source.tombstone);
      else writes.vacant.push(hit as Revision & { _id: string });
    }
  }
}
