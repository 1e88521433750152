// Counts scores again where no write asks for it: after a key's standing has changed, and in a new index, whose copied
// scores may follow older rules. What is left to do is noted before the change, so no crash leaves a score behind.
import { ENGAGEMENT_KINDS, type Standing } from '../../search/engagement.ts';
import { KeyTable } from '../key-table.ts';
import { OWN_COLLECTIONS, type StateStore } from '../store.ts';
import type { Hit, IndexClient, Query } from './index-client.ts';
import type { Scorer } from './scorer.ts';
import { all, any, NEWEST_FIRST, terms } from './selection.ts';
import type { StandingTable } from './standing.ts';
import { targetOfVote } from './votes.ts';

const PASS_ID = 'recount-pass';
const EVENTS_PER_PAGE = 2000;
const KEYS_PER_QUERY = 2000;

type Place = unknown[];

/** A pass counts every event of one index, newest first. */
interface Pass {
  uuid: string;
  /** Whether only trusted keys count in it. */
  hasTrust: boolean;
  after?: Place;
  isDone?: boolean;
}

export interface RecounterParts {
  events: IndexClient;
  stateIndex: IndexClient;
  state: StateStore;
  scorer: Scorer;
  standing: StandingTable;
}

export class Recounter {
  private readonly parts: RecounterParts;
  /** The keys whose engagements are yet to be counted again. */
  private readonly waiting: KeyTable;
  private isFinished = false;

  constructor(parts: RecounterParts) {
    this.parts = parts;
    this.waiting = new KeyTable(parts.state, `${OWN_COLLECTIONS}recounts`);
  }

  /** Stores the standing, and counts again what its changed keys have engaged with. */
  async save(wanted: Standing, signal?: AbortSignal): Promise<void> {
    const { events, standing } = this.parts;
    this.isFinished = false;
    const hasTrust = wanted.trusted.size > 0;
    const keys = new Set(Array.from(await this.waiting.read(), ([pubkey]) => pubkey));
    // Where trust begins or ends, a pass counts everything.
    const startsPass = hasTrust !== (await standing.read()).trusted.size > 0;
    if (startsPass) await this.savePass({ uuid: '', hasTrust });
    else for (const pubkey of await standing.changesFor(wanted)) keys.add(pubkey);
    const pubkeys = [...keys];
    await this.waiting.write(pubkeys.map((pubkey) => [pubkey, 1]));
    await standing.write(wanted);
    if (pubkeys.length === 0) return;

    await events.refresh();
    while (pubkeys.length > 0) await this.recountFor(pubkeys.splice(0, KEYS_PER_QUERY), signal);
    await this.waiting.write([]);
  }

  /** One page of the pass, if one is due. Resolves true if more is waiting. */
  async recountSome(): Promise<boolean> {
    if (this.isFinished) return false;
    const { events, stateIndex, scorer, standing } = this.parts;
    const [{ uuid }, [found], { trusted }] = await Promise.all([
      events.primaries(),
      stateIndex.get<Pass>([PASS_ID]),
      standing.read(),
    ]);
    const hasTrust = trusted.size > 0;
    const saved = found?._source;
    const pass: Pass = saved?.uuid === uuid && saved.hasTrust === hasTrust ? saved : { uuid, hasTrust };
    if (!pass.isDone) {
      const hits = await this.page({ exists: { field: 'id' } }, ['id', 'address_key', 'scores.engagers'], pass.after);
      const targets = hits.flatMap(({ fields = {} }) => [...(fields.id ?? []), ...(fields.address_key ?? [])]);
      const scored = hits.flatMap(({ fields = {} }) => (fields['scores.engagers'] ? (fields.id ?? []) : []));
      await scorer.recount([...new Set([...scored, ...(await scorer.engagedAmong(targets))])]);
      pass.after = hits.at(-1)?.sort;
      pass.isDone = hits.length < EVENTS_PER_PAGE;
      await this.savePass(pass);
    }
    this.isFinished = pass.isDone;
    return !pass.isDone;
  }

  private async savePass(document: Pass): Promise<void> {
    await this.parts.stateIndex.bulk([{ type: 'index', id: PASS_ID, document }]);
  }

  private async recountFor(pubkeys: string[], signal?: AbortSignal): Promise<void> {
    const query = all([terms('kind', ENGAGEMENT_KINDS), any([terms('pubkey', pubkeys), terms('zap_sender', pubkeys)])]);
    let after: Place | undefined;
    do {
      signal?.throwIfAborted();
      const hits = await this.page(query, ['votes'], after);
      await this.parts.scorer.recount([
        ...new Set(hits.flatMap(({ fields }) => fields?.votes ?? []).map(targetOfVote)),
      ]);
      after = hits[EVENTS_PER_PAGE - 1]?.sort;
    } while (after);
  }

  private async page(query: Query, fields: string[], after?: Place): Promise<(Hit<unknown> & { sort?: Place })[]> {
    const { hits } = await this.parts.events.search({
      query,
      size: EVENTS_PER_PAGE,
      sort: NEWEST_FIRST,
      search_after: after,
      stored_fields: '_none_',
      docvalue_fields: fields,
    });
    return hits.hits;
  }
}
