import type { NostrEvent } from '../../nostr/event.ts';
import type { Filter } from '../../nostr/filter.ts';
import { Kind } from '../../nostr/kinds.ts';
import { deletionTargetsOf } from '../../nostr/lifecycle.ts';
import type { EventRecord, Mark, Tombstone, WriteOutcome } from '../store.ts';
import { prepareLongTexts } from './document.ts';
import { type Guarded, GuardLoader, Guards, outsideDeletersOf } from './guards.ts';
import type { Head, Journal, TombstoneKinds } from './journal.ts';
import { EVERYTHING, type Reader } from './reader.ts';
import { MAX_LARGE_HITS } from './sizes.ts';
import type { Operation, Outcome } from './slot.ts';
import { slotOfEvent, slotOfTombstone } from './slot-name.ts';
import { type Change, type SlotTable, TooLarge } from './slot-table.ts';
import { restoreVersions, type VersionWriter, writeWithRequests } from './versions.ts';

/** These bound a request to OpenSearch and an entry of the journal. */
const MAX_GROUP_CHARACTERS = 4_000_000;
const MAX_GROUP_SIZE = 2000;
/** A longer deletion request is carried out in steps, so that no request or journal entry keeps others waiting. */
const TOMBSTONES_PER_STEP = 1000;
const MAX_APPEND_ATTEMPTS = 5;
const NO_TOMBSTONES: TombstoneKinds = { deletions: false, vanishes: false };

function* inGroups<T>(items: readonly T[], sizeOf: (item: T) => number = () => 0): Generator<T[]> {
  for (let start = 0, end = 0; start < items.length; start = end) {
    const limit = Math.min(items.length, start + MAX_GROUP_SIZE);
    for (let size = 0; end < limit && size < MAX_GROUP_CHARACTERS; end++) size += sizeOf(items[end] as T);
    yield items.slice(start, end);
  }
}

/** Does `work` on all items. If their slots hold too many large events for that, does `instead` on a few at a time. */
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

const markOperation = (tombstone: Tombstone): Operation => ({
  type: 'mark',
  name: slotOfTombstone(tombstone),
  tombstone,
});
const evictOperation = (event: NostrEvent): Operation => ({ type: 'evict', name: slotOfEvent(event), id: event.id });

/**
 * Stores events and tombstones. Some tombstones are not in the same slot as the event that they delete. Then each of
 * the two writers saves its slot, adds it to the journal, and looks for the other's, so the later one sees both.
 */
export class Writer {
  private readonly table: SlotTable;
  private readonly journal: Journal;
  private readonly reader: Reader;
  private readonly guards: GuardLoader;
  private readonly versions: VersionWriter;

  constructor(table: SlotTable, journal: Journal, reader: Reader) {
    this.table = table;
    this.journal = journal;
    this.reader = reader;
    this.guards = new GuardLoader(table);
    this.versions = {
      table,
      write: (records) => this.writeGroups(records),
      commit: (operations) => this.commitAndJournal(operations),
      evict: (filter, isWanted) => this.evictMatches(filter, isWanted),
    };
  }

  write(records: readonly EventRecord[]): Promise<WriteOutcome[]> {
    const hasRequests = records.some(({ event }) => event.kind === Kind.Vanish);
    return hasRequests ? writeWithRequests(this.versions, records) : this.writeGroups(records);
  }

  private async writeGroups(records: readonly EventRecord[]): Promise<WriteOutcome[]> {
    await prepareLongTexts(records);
    const outcomes: WriteOutcome[] = [];
    const inTwoSteps = async (few: readonly EventRecord[]): Promise<WriteOutcome[]> => {
      const tombstones = few.flatMap(tombstonesOf);
      for (let start = 0; start < tombstones.length; start += TOMBSTONES_PER_STEP) {
        await this.restore(tombstones.slice(start, start + TOMBSTONES_PER_STEP));
      }
      return this.writeGroup(few, () => []);
    };
    for (const group of inGroups(records, ({ json }) => json.length)) {
      const inOneStep = (all: readonly EventRecord[]): Promise<WriteOutcome[]> => this.writeGroup(all, tombstonesOf);
      const isLong = group.some(({ event }) => event.kind === Kind.Deletion && event.tags.length > TOMBSTONES_PER_STEP);
      outcomes.push(...(await withinMemory(group, isLong ? inTwoSteps : inOneStep, inTwoSteps)));
    }
    return outcomes;
  }

  async restore(marks: readonly Mark[]): Promise<void> {
    for (const group of inGroups(marks.filter((mark) => mark.type === 'version'))) {
      await restoreVersions(this.versions, group);
    }
    for (const group of inGroups(marks.filter((mark) => mark.type !== 'version'))) {
      await this.commitAndJournal(group.map(markOperation), kindsAmong(group));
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
    return (await this.commitAndJournal(events.map(evictOperation))).filter((outcome) => outcome === 'deleted').length;
  }

  /** Removes the events that these tombstones delete from other slots. The tombstones must be in the journal. */
  async enforce(tombstones: readonly Tombstone[]): Promise<void> {
    const guards = new Guards();
    for (const tombstone of tombstones) guards.add(tombstone);
    const isCovered = (event: NostrEvent): boolean => guards.cover(event);
    // Only the deleters' own events are read, so a deletion that names other people's events costs nothing.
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

  private async writeGroup(
    records: readonly EventRecord[],
    tombstonesFor: typeof tombstonesOf,
  ): Promise<WriteOutcome[]> {
    const items = records.map((record) => ({
      record,
      event: record.event,
      name: slotOfEvent(record.event),
      tombstones: tombstonesFor(record),
    }));
    const addresses = items.filter(({ name }) => name.kind !== undefined).map(({ name }) => name.key);
    const ticket = await this.journal.ticket();
    const [guards, known] = await Promise.all([this.guards.load(items, ticket), this.table.load(addresses)]);

    const operations: Operation[] = [];
    const places = items.map(({ record, name, tombstones }) => {
      const place = operations.length;
      operations.push({ type: 'put', name, record, isCovered: guards.cover(record.event) });
      for (const tombstone of tombstones) {
        operations.push(markOperation(tombstone));
        guards.add(tombstone);
      }
      return place;
    });
    const committed = await this.table.commit(operations, known);
    const outcomes = places.map((place) => committed.outcomes[place]);

    const tombstones = items.flatMap((item) => item.tombstones);
    const kept = items.filter((_, index) => outcomes[index] === 'stored' || outcomes[index] === 'duplicate');
    const covered = await this.addToJournal(ticket, committed.changes, kindsAmong(tombstones), kept);
    await this.enforce(tombstones);
    return items.map(({ event }, index) => (covered.has(event.id) ? 'deleted' : (outcomes[index] as WriteOutcome)));
  }

  private commitAndJournal(operations: readonly Operation[], adds = NO_TOMBSTONES): Promise<Outcome[]> {
    return withinMemory(operations, async (some) => {
      const ticket = await this.journal.ticket();
      const { outcomes, changes } = await this.table.commit(some, new Map());
      await this.addToJournal(ticket, changes, adds, []);
      return outcomes;
    });
  }

  /** Adds the changes to the journal. Removes the `kept` events that were deleted meanwhile, and gives their ids. */
  private async addToJournal(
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
      // The first attempts fail if tombstones have arrived, so that readers never see a deleted event. Later ones
      // append anyway and check afterwards, or a steady flow of deletions could block the batch for ever.
      const unless = attempt < 2 ? couldCover : NO_TOMBSTONES;
      // A batch whose ticket keeps expiring restarts the journal instead, which makes readers refresh the index.
      const { appended, head } =
        attempt < MAX_APPEND_ATTEMPTS
          ? await this.journal.append(ticket, changes, { adds, unless })
          : { appended: true, head: await this.journal.restart() };
      const mayHaveNewTombstones =
        head.epoch !== ticket.epoch ||
        (couldCover.deletions && head.deletions !== ticket.deletions) ||
        (couldCover.vanishes && head.vanishes !== ticket.vanishes);
      if (appended && !mayHaveNewTombstones) return covered;

      const next = appended ? head : await this.journal.head();
      const guards = await this.guards.load(kept, next);
      const late = kept.map(({ event }) => event).filter((event) => !covered.has(event.id) && guards.cover(event));
      await this.evict(late);
      for (const { id } of late) covered.add(id);
      if (appended) return covered;

      // A ticket's position says how old the changes may be, so it advances only if their slots are read again.
      const isStale = this.journal.isStale(ticket, next);
      if (isStale) changes = await this.table.observeAgain(changes);
      ticket = isStale ? next : { ...next, last: ticket.last };
    }
  }
}
