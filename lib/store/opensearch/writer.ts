import type { NostrEvent } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import { Kind } from '../../nostr/kinds.ts';
import { deletionTargetsOf } from '../../nostr/lifecycle.ts';
import type { EventRecord, Tombstone, WriteOutcome } from '../store.ts';
import { type Guarded, GuardLoader, Guards, outsideDeletersOf } from './guards.ts';
import type { Head, Journal, TombstoneKinds } from './journal.ts';
import { EVERYTHING, type Reader } from './reader.ts';
import { MAX_LARGE_HITS } from './sizes.ts';
import type { Operation, Outcome } from './slot.ts';
import { slotOfEvent, slotOfTombstone } from './slot-name.ts';
import { type Change, type SlotTable, TooLarge } from './slot-table.ts';

/** These bound a request to OpenSearch and an entry of the journal. */
const MAX_GROUP_CHARACTERS = 4_000_000;
const MAX_GROUP_SIZE = 2000;
const MAX_APPEND_ATTEMPTS = 5;
const NO_TOMBSTONES: TombstoneKinds = { deletions: false, vanishes: false };

function* inGroups<T>(items: readonly T[], sizeOf: (item: T) => number = () => 0): Generator<T[]> {
  for (let start = 0, end = 0; start < items.length; start = end) {
    const limit = Math.min(items.length, start + MAX_GROUP_SIZE);
    for (let size = 0; end < limit && size < MAX_GROUP_CHARACTERS; end++) size += sizeOf(items[end] as T);
    yield items.slice(start, end);
  }
}

/** Does the work at once, or a few items at a time where their slots turn out to hold many large events. */
async function withinMemory<T, R>(
  items: readonly T[],
  work: (items: readonly T[]) => Promise<R[]>,
  instead = work,
): Promise<R[]> {
  try {
    return await work(items);
  } catch (error) {
    if (!(error instanceof TooLarge)) throw error;
  }
  const results: R[] = [];
  for (let start = 0; start < items.length; start += MAX_LARGE_HITS) {
    results.push(...(await instead(items.slice(start, start + MAX_LARGE_HITS))));
  }
  return results;
}

function tombstonesOf({ event, vanish }: EventRecord): Tombstone[] {
  const { pubkey, created_at: until } = event;
  if (vanish) return [{ type: 'vanish', pubkey, until }];
  const { ids, addresses } = deletionTargetsOf(event);
  return [
    ...ids.map((id): Tombstone => ({ type: 'id', id, pubkey })),
    ...addresses.map((address): Tombstone => ({ type: 'address', address, until })),
  ];
}

function kindsAmong(tombstones: readonly Tombstone[]): TombstoneKinds {
  return {
    deletions: tombstones.some(({ type }) => type === 'id'),
    vanishes: tombstones.some(({ type }) => type === 'vanish'),
  };
}

const marking = (tombstone: Tombstone): Operation => ({ type: 'mark', name: slotOfTombstone(tombstone), tombstone });
const eviction = (event: NostrEvent): Operation => ({ type: 'evict', name: slotOfEvent(event), id: event.id });

/**
 * Where a tombstone and its target do not share a slot, each side writes, journals, and then looks for the other.
 * Whichever journals second sees the first.
 */
export class Writer {
  private readonly table: SlotTable;
  private readonly journal: Journal;
  private readonly reader: Reader;
  private readonly guards: GuardLoader;

  constructor(table: SlotTable, journal: Journal, reader: Reader) {
    this.table = table;
    this.journal = journal;
    this.reader = reader;
    this.guards = new GuardLoader(table);
  }

  async write(records: readonly EventRecord[]): Promise<WriteOutcome[]> {
    const outcomes: WriteOutcome[] = [];
    const inTwoSteps = async (few: readonly EventRecord[]): Promise<WriteOutcome[]> => {
      await this.restore(few.flatMap(tombstonesOf));
      return this.writeGroup(few, () => []);
    };
    for (const group of inGroups(records, ({ json }) => json.length)) {
      outcomes.push(...(await withinMemory(group, (all) => this.writeGroup(all, tombstonesOf), inTwoSteps)));
    }
    return outcomes;
  }

  async restore(tombstones: readonly Tombstone[]): Promise<void> {
    for (const group of inGroups(tombstones)) {
      await this.perform(group.map(marking), kindsAmong(group));
      await this.enforce(group);
    }
  }

  async remove(ids: readonly string[]): Promise<number> {
    let removed = 0;
    for (const group of inGroups([...new Set(ids)])) removed += await this.evictMatches({ ids: group });
    return removed;
  }

  /** Returns how many of the events were there. */
  private async evict(events: readonly NostrEvent[]): Promise<number> {
    if (events.length === 0) return 0;
    return (await this.perform(events.map(eviction))).filter((outcome) => outcome === 'deleted').length;
  }

  /** Evicts what these journaled tombstones cover in other slots than their own. */
  async enforce(tombstones: readonly Tombstone[]): Promise<void> {
    const guards = new Guards();
    for (const tombstone of tombstones) guards.add(tombstone);
    const isCovered = (event: NostrEvent): boolean => guards.cover(event);
    // Only what the keys own is read, so naming strangers' events costs nothing.
    const evictOwned = async (owners: readonly { pubkey: string }[], filter: Filter): Promise<void> => {
      const keys = [...new Set(owners.map(({ pubkey }) => pubkey))];
      await this.evictMatches({ ...filter, authors: keys }, isCovered);
      await this.evictMatches({ ...filter, kinds: [Kind.GiftWrap], '#p': keys }, isCovered);
    };
    for (const group of inGroups(tombstones.filter((each) => each.type === 'id'))) {
      await evictOwned(group, { ids: group.map(({ id }) => id) });
    }
    for (const group of inGroups(tombstones.filter((each) => each.type === 'vanish'))) {
      await evictOwned(group, { until: Math.max(...group.map(({ until }) => until)) });
    }
  }

  private async evictMatches(filter: Filter, isWanted = (_: NostrEvent): boolean => true): Promise<number> {
    let evicted = 0;
    for await (const page of this.reader.scan(filter, { ...EVERYTHING, order: 'newest' })) {
      evicted += await this.evict(page.map((json) => JSON.parse(json) as NostrEvent).filter(isWanted));
    }
    return evicted;
  }

  private async writeGroup(records: readonly EventRecord[], marksOf: typeof tombstonesOf): Promise<WriteOutcome[]> {
    const items = records.map((record) => ({
      record,
      event: record.event,
      name: slotOfEvent(record.event),
      tombstones: marksOf(record),
    }));
    const addresses = items.filter(({ name }) => name.kind !== undefined).map(({ name }) => name.key);
    const ticket = await this.journal.ticket();
    const [guards, known] = await Promise.all([this.guards.load(items, ticket), this.table.load(addresses)]);

    const operations: Operation[] = [];
    const places = items.map(({ record, name, tombstones }) => {
      const place = operations.length;
      operations.push({ type: 'put', name, record, isCovered: guards.cover(record.event) });
      for (const tombstone of tombstones) {
        operations.push(marking(tombstone));
        guards.add(tombstone);
      }
      return place;
    });
    const committed = await this.table.commit(operations, known);
    const outcomes = places.map((place) => committed.outcomes[place]);

    const tombstones = items.flatMap((item) => item.tombstones);
    const kept = items.filter((_, index) => outcomes[index] === 'stored' || outcomes[index] === 'duplicate');
    const covered = await this.publish(ticket, committed.changes, kindsAmong(tombstones), kept);
    await this.enforce(tombstones);
    return items.map(({ event }, index) => (covered.has(event.id) ? 'deleted' : (outcomes[index] as WriteOutcome)));
  }

  private perform(operations: readonly Operation[], adds = NO_TOMBSTONES): Promise<Outcome[]> {
    return withinMemory(operations, async (some) => {
      const ticket = await this.journal.ticket();
      const { outcomes, changes } = await this.table.commit(some, new Map());
      await this.publish(ticket, changes, adds, []);
      return outcomes;
    });
  }

  /** Journals the changes. Evicts those of `kept` that a tombstone has come to cover meanwhile, and gives their ids. */
  private async publish(
    firstTicket: Head,
    firstChanges: readonly Change[],
    adds: TombstoneKinds,
    kept: readonly Guarded[],
  ): Promise<Set<string>> {
    const covered = new Set<string>();
    if (firstChanges.length === 0) return covered;
    // The kinds of tombstone that could cover a kept event from another slot.
    const couldCover = {
      deletions: kept.some((each) => outsideDeletersOf(each).length > 0),
      vanishes: kept.length > 0,
    };
    let [ticket, changes] = [firstTicket, firstChanges];
    for (let attempt = 0; ; attempt++) {
      // Checking before the append keeps a covered event from readers. A steady flow of deletions must not starve it.
      const unless = attempt < 2 ? couldCover : NO_TOMBSTONES;
      // A batch that is always too slow for its ticket still gets through, at the price of a refresh.
      const { appended, head } =
        attempt < MAX_APPEND_ATTEMPTS
          ? await this.journal.append(ticket, changes, { adds, unless })
          : { appended: true, head: await this.journal.restart() };
      const hasNews =
        head.epoch !== ticket.epoch ||
        (couldCover.deletions && head.deletions !== ticket.deletions) ||
        (couldCover.vanishes && head.vanishes !== ticket.vanishes);
      if (appended && !hasNews) return covered;

      const next = appended ? head : await this.journal.head();
      const guards = await this.guards.load(kept, next);
      const late = kept.map(({ event }) => event).filter((event) => !covered.has(event.id) && guards.cover(event));
      await this.evict(late);
      for (const { id } of late) covered.add(id);
      if (appended) return covered;

      // The changes are as old as the ticket's position, which moves only if they are observed again.
      const isStale = next.epoch !== ticket.epoch || ticket.last < next.fence;
      if (isStale) changes = await this.table.observeAgain(changes);
      ticket = isStale ? next : { ...next, last: ticket.last };
    }
  }
}
