// Background work. It follows each shard's sequence numbers from a cursor in OpenSearch, so it needs nothing from the
// write path and loses nothing to a crash or to a wipe of Redis.

import type { Tombstone } from '../store.ts';
import { vacantField } from './document.ts';
import type { IndexClient, Query, Revision } from './index-client.ts';
import type { Journal } from './journal.ts';
import { Scorer } from './scorer.ts';
import { all, any } from './selection.ts';
import { targetOfVote } from './votes.ts';
import type { Writer } from './writer.ts';

const WRITES_PER_STEP = 10_000;
const EXPIRED_PER_STEP = 500;
const STEP_LEASE_MS = 5000;
const RENEWAL_MS = 1000;
/** While events flow, one worker keeps the job, so that more workers do not mean more refreshes. */
const BUSY_LEASE_MS = 2000;
const MAX_SCORING_PASSES = 4;
const CURSOR_ID = 'upkeep-cursor';

/** For each shard, the sequence number up to which writes have been followed up. */
interface Cursor {
  /** Of the events index. Another index has other numbers. */
  uuid: string;
  done: number[];
}

interface Writes {
  /** Target terms: what the written or withdrawn events engage with, and the written events themselves. */
  engaged: Set<string>;
  arrived: string[];
  tombstones: Tombstone[];
  vacant: (Revision & { _id: string })[];
}

export class Upkeep {
  private readonly events: IndexClient;
  private readonly state: IndexClient;
  private readonly journal: Journal;
  private readonly writer: Writer;
  private readonly scorer: Scorer;
  /** Halved after a failure, so that writes too costly to follow up at once do not stop upkeep for good. */
  private writesPerStep = WRITES_PER_STEP;
  /** How often the lease was found lapsed, or could not be renewed. */
  private lapses = 0;

  constructor(events: IndexClient, state: IndexClient, journal: Journal, writer: Writer) {
    this.events = events;
    this.state = state;
    this.journal = journal;
    this.writer = writer;
    this.scorer = new Scorer(events);
  }

  async step(now: number): Promise<boolean> {
    if ((await this.journal.lease(STEP_LEASE_MS)) === 'refused') return false;
    const renewal = setInterval(() => this.renew(), RENEWAL_MS);
    const { more, isQuiet } = await this.work(now).finally(() => clearInterval(renewal));
    await this.journal.lease(isQuiet ? 0 : BUSY_LEASE_MS);
    return more;
  }

  private async renew(): Promise<void> {
    if ((await this.journal.lease(STEP_LEASE_MS).catch(() => 'failed')) !== 'kept') this.lapses++;
  }

  private async work(now: number): Promise<{ more: boolean; isQuiet: boolean }> {
    // In this order, so that the checkpoint makes everything up to the shards' `ends` searchable.
    const [{ uuid, shards }, [saved], before] = await Promise.all([
      this.events.primaries(),
      this.state.get<Cursor>([CURSOR_ID]),
      this.journal.head(),
    ]);
    const ends = shards.map(({ seq_no }) => seq_no.global_checkpoint);
    const done = saved?._source.uuid === uuid ? saved._source.done : ends.map(() => -1);
    const isBehind = ends.some((end, shard) => end > (done[shard] as number));
    if (isBehind || before.searchable < before.last) await this.journal.checkpoint();

    const followed = isBehind ? await this.followUp({ uuid, done }, ends) : { more: false, rescored: false };
    const isQuiet = (await this.journal.head()).last === before.last;
    // While events flow, the next step's checkpoint shows the new scores soon enough.
    if (followed.rescored && isQuiet) await this.events.refresh();
    const swept = await this.sweep(now);
    return { more: followed.more || swept === EXPIRED_PER_STEP || (swept > 0 && isQuiet), isQuiet };
  }

  private async sweep(now: number): Promise<number> {
    const { hits } = await this.events.search({
      query: all([{ range: { expires_at: { lte: Math.floor(now) } } }]),
      size: EXPIRED_PER_STEP,
      sort: ['_doc'],
      stored_fields: '_none_',
      docvalue_fields: ['id'],
    });
    await this.writer.remove(hits.hits.flatMap(({ fields }) => fields?.id ?? []));
    return hits.hits.length;
  }

  private async followUp({ uuid, done }: Cursor, ends: number[]): Promise<{ more: boolean; rescored: boolean }> {
    const size = this.writesPerStep;
    this.writesPerStep = Math.ceil(size / 2);
    const share = Math.ceil(size / ends.length);
    const next = ends.map((end, shard) => Math.min(end, (done[shard] as number) + share));
    const writes: Writes = { engaged: new Set(), arrived: [], tombstones: [], vacant: [] };
    await Promise.all(next.map((end, shard) => this.collect(writes, shard, done[shard] as number, end)));

    // This finds a target whose writer died before it journaled it, which the deleter could not see.
    await this.writer.enforce(writes.tombstones);
    for (const target of await this.scorer.engagedAmong(writes.arrived)) writes.engaged.add(target);
    const rescored = await this.rescore([...writes.engaged]);

    await this.events.bulk(writes.vacant.map((slot) => ({ type: 'delete', id: slot._id, expected: slot })));
    await this.state.bulk([{ type: 'index', id: CURSOR_ID, document: { uuid, done: next } }]);
    this.writesPerStep = Math.min(WRITES_PER_STEP, 8 * size);
    return { more: ends.some((end, shard) => end > (next[shard] as number)), rescored };
  }

  /** Counts again wherever another worker may have been counting too, since the older count could have won. */
  private async rescore(targets: readonly string[]): Promise<boolean> {
    for (let pass = 0; pass < MAX_SCORING_PASSES; pass++) {
      await this.renew();
      const { lapses } = this;
      const { changed, clashed } = await this.scorer.recount(targets);
      if (!changed) return pass > 0;
      await this.renew();
      if (!clashed && this.lapses === lapses) return true;
      await this.events.refresh();
    }
    throw new Error('scores keep changing while they are being counted');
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
