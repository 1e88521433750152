import type { EventRecord } from '../store.ts';
import { type SlotDocument, toDocument, toSlot } from './document.ts';
import { type BulkAction, type IndexClient, MAX_GETS, type Revision } from './index-client.ts';
import type { Format } from './mappings.ts';
import { AFFORDABLE, MAX_LARGE_HITS } from './sizes.ts';
import { apply, type Operation, type Outcome, type Slot } from './slot.ts';
import type { SlotName } from './slot-name.ts';

/** Some writer succeeds in each round, so losing this many in a row means that very many are changing one slot. */
const MAX_ROUNDS = 50;

/** A slot as it was at one moment. Without a revision there was no document. */
export interface Observed {
  slot: Slot;
  revision?: Revision;
}

/** A state that a slot was seen in, or brought into. Of two states of a slot, the later has the higher `seq`. */
export interface Change {
  name: SlotName;
  seq: number;
  json?: string;
}

/** The slots hold more than fits in memory at once. `MAX_LARGE_HITS` of them always fit. */
export class TooLarge extends Error {}

const ABSENT: Observed = { slot: {} };
const OVERSIZED: Outcome = { accepted: false, reason: "invalid: this event is too large for the relay's database" };

function saveAction(name: SlotName, slot: Slot, format: Format, expected?: Revision): BulkAction {
  return { type: expected ? 'index' : 'create', id: name.key, document: toDocument(name, slot, format), expected };
}

/** Takes out of a slot's operations those that made its document, which holds `record`, too large for any request. */
function withoutOversized(
  places: readonly number[],
  record: EventRecord,
  operations: readonly Operation[],
  outcomes: Outcome[],
): number[] {
  const puts = places.filter((place) => {
    const operation = operations[place];
    return operation?.type === 'put' && operation.record === record;
  });
  for (const place of puts) outcomes[place] = OVERSIZED;
  // Otherwise a tombstone of older versions was added to a stored event. `newest` keeps those out without it.
  return places.filter((place) => (puts.length > 0 ? !puts.includes(place) : operations[place]?.type !== 'mark'));
}

/** Changes slots by compare-and-set, so that any number of writers agree without a lock. */
export class SlotTable {
  private readonly index: IndexClient;

  constructor(index: IndexClient) {
    this.index = index;
  }

  async load(keys: Iterable<string>): Promise<Map<string, Observed>> {
    const ids = [...new Set(keys)];
    const observed = new Map<string, Observed>();
    let weight = 0;
    while (observed.size < ids.length) {
      const slice = ids.slice(observed.size, observed.size + MAX_GETS);
      for (const [place, found] of (await this.index.get<SlotDocument>(slice)).entries()) {
        observed.set(slice[place] as string, found ? { slot: toSlot(found._source), revision: found } : ABSENT);
        weight += found?._source.size ?? 0;
      }
      if (weight > AFFORDABLE && ids.length > MAX_LARGE_HITS) throw new TooLarge('too many large events at once');
    }
    return observed;
  }

  /**
   * Applies the operations, in order within each slot. `known` has slots that were loaded ahead.
   * `changes` also holds the slots that were left as they were, because whoever
   * wrote them may not have told the journal.
   */
  async commit(
    operations: readonly Operation[],
    known: ReadonlyMap<string, Observed>,
  ): Promise<{ outcomes: Outcome[]; changes: Change[] }> {
    const outcomes = new Array<Outcome>(operations.length);
    const changes: Change[] = [];
    const open = new Map<string, { name: SlotName; places: number[] }>();
    for (const [place, { name }] of operations.entries()) {
      const group = open.get(name.key);
      if (group) group.places.push(place);
      else open.set(name.key, { name, places: [place] });
    }

    // A new event's slot is assumed to be empty, which saves a look-up. If it is not, the write meets a conflict.
    const unknown = operations.filter((each) => (each.type !== 'put' || each.isCovered) && !known.has(each.name.key));
    const first = new Map([...known, ...(await this.load(unknown.map(({ name }) => name.key)))]);
    const barrierTerms = new Map<string, number>();
    let maxRounds = MAX_ROUNDS;
    for (let round = 0; open.size > 0; round++) {
      if (round >= maxRounds) throw new Error('too many writers are changing one OpenSearch document');
      const observed = round === 0 ? first : await this.load(open.keys());
      const saves: { name: SlotName; slot: Slot; revision?: Revision }[] = [];
      const unchanged: { name: SlotName; slot: Slot; revision: Revision }[] = [];
      for (const [key, { name, places }] of open) {
        const { slot: before, revision } = observed.get(key) ?? ABSENT;
        let slot = before;
        for (const place of places) [slot, outcomes[place]] = apply(slot, operations[place] as Operation);
        if (slot !== before) saves.push({ name, slot, revision });
        else if (revision) unchanged.push({ name, slot, revision });
        else open.delete(key);
      }
      const actions = [
        ...saves.map(({ name, slot, revision }) => saveAction(name, slot, this.index.format, revision)),
        ...this.barriers(unchanged.map(({ name }) => name.key)),
      ];
      const revisions = await this.index.bulk(actions, false, (place) => {
        const save = saves[place];
        if (!save?.slot.record) throw new Error('OpenSearch refuses even a request without an event as too large');
        // The first round only presumed that the slot was empty, and the event may be a duplicate.
        if (round === 0) return;
        const group = open.get(save.name.key) as { places: number[] };
        group.places = withoutOversized(group.places, save.slot.record, operations, outcomes);
        maxRounds++;
      });
      const settle = (name: SlotName, slot: Slot, revision: Revision): void => {
        changes.push({ name, seq: revision._seq_no, json: slot.record?.json });
        open.delete(name.key);
      };
      for (const [place, { name, slot }] of saves.entries()) {
        const revision = revisions[place];
        if (revision) settle(name, slot, revision);
      }
      for (const [place, { name, slot, revision }] of unchanged.entries()) {
        const { _primary_term: term } = (revisions[saves.length + place] ?? revisions.at(-1)) as Revision;
        // If another copy of the shard became the primary since the look-up, it may lack the document, so look again.
        if (term <= (barrierTerms.get(name.key) ?? revision._primary_term)) settle(name, slot, revision);
        else barrierTerms.set(name.key, term);
      }
    }
    return { outcomes, changes };
  }

  /** Reads the slots again, for when the journal refuses the earlier changes as too old. */
  async observeAgain(changes: readonly Change[]): Promise<Change[]> {
    const observed = await this.load(changes.map(({ name }) => name.key));
    return changes.map(({ name, seq }) => {
      const { slot, revision } = observed.get(name.key) ?? ABSENT;
      return { name, seq: revision?._seq_no ?? seq + 1, json: slot.record?.json };
    });
  }

  /**
   * A get can show another writer's document before it is on disk. A barrier deletes a document that does not exist,
   * which makes the shard sync its log. An event is therefore never called a duplicate while a crash could lose it.
   */
  private barriers(keys: readonly string[]): BulkAction[] {
    const routings = this.index.shards === 1 ? keys.slice(0, 1) : keys;
    return routings.map((routing) => ({ type: 'delete', id: 'barrier', routing }));
  }
}
