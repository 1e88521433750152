// The newest version of an address, where the slot's event does not show it.
import { type NostrEvent, newestFirst } from '../../nostr/event.ts';
import { Kind } from '../../nostr/kinds.ts';
import { vanishAddressOf } from '../../nostr/lifecycle.ts';
import type { EventRecord, VersionMark, WriteOutcome } from '../store.ts';
import type { IndexClient } from './index-client.ts';
import { all, any } from './selection.ts';
import { MAX_LARGE_HITS } from './sizes.ts';
import type { Operation } from './slot.ts';
import { addressSlot, slotOfEvent } from './slot-name.ts';
import type { SlotTable } from './slot-table.ts';

type Version = VersionMark['newest'];

const PAGE = 5000;

/** What this file needs of the writer. */
export interface VersionWriter {
  table: SlotTable;
  write(records: readonly EventRecord[]): Promise<WriteOutcome[]>;
  commit(operations: readonly Operation[]): Promise<unknown>;
  evict(filter: { authors: string[]; kinds: number[] }, isWanted: (event: NostrEvent) => boolean): Promise<unknown>;
}

/** The marks of the slots whose event is gone or may expire. The index must have been refreshed. */
export async function* versionMarksOf(events: IndexClient): AsyncGenerator<VersionMark[]> {
  // `newest` is not indexed, so the slots that may have it are read in the order in which they were written.
  const query = any([all([], [{ exists: { field: 'id' } }]), { exists: { field: 'expires_at' } }]);
  for (let shard = 0; shard < events.shards; shard++) {
    for (let after: number | undefined = -1; after !== undefined; ) {
      const search: object = {
        query: all([query, { range: { _seq_no: { gt: after } } }]),
        sort: ['_seq_no'],
        size: PAGE,
        _source: ['newest'],
        seq_no_primary_term: true,
      };
      const { hits } = (await events.search<{ newest?: Version }>(search, { shard })).hits;
      const marks = hits.flatMap(({ _id: slot, _source: { newest } }): VersionMark[] =>
        newest ? [{ type: 'version', slot, newest }] : [],
      );
      if (marks.length > 0) yield marks;
      after = hits[PAGE - 1]?._seq_no;
    }
  }
}

export async function restoreVersions({ table, commit }: VersionWriter, marks: readonly VersionMark[]): Promise<void> {
  const operations: Operation[] = [];
  for (let start = 0; start < marks.length; start += MAX_LARGE_HITS) {
    const some = marks.slice(start, start + MAX_LARGE_HITS);
    const slots = await table.load(some.flatMap((mark) => ('slot' in mark ? [mark.slot] : [])));
    for (const mark of some) {
      // Readers need a slot's author and kind only where it holds an event, and then the event has them.
      const held = 'slot' in mark ? slots.get(mark.slot)?.slot.record?.event : undefined;
      const unheld = 'slot' in mark ? { key: mark.slot, pubkey: '', kind: 0 } : addressSlot(mark.address);
      operations.push({ type: 'outdate', name: held ? slotOfEvent(held) : unheld, newest: mark.newest });
    }
  }
  if (operations.length > 0) await commit(operations);
}

/** For each of these keys that has one, its newest request to vanish from this relay. */
async function newestRequestsOf(table: SlotTable, authors: readonly string[]): Promise<Map<string, Version>> {
  const keyOf = (pubkey: string): string => addressSlot(vanishAddressOf(pubkey)).key;
  const slots = await table.load(authors.map(keyOf));
  const newest = new Map<string, Version>();
  for (const pubkey of authors) {
    const version = slots.get(keyOf(pubkey))?.slot.newest;
    if (version) newest.set(pubkey, version);
  }
  return newest;
}

/**
 * Writes a batch that has kind 62 events, so that a key's newest request to vanish replaces its older ones. Each has a
 * slot of its own. Every writer therefore stores its events, raises the key's mark, and then removes what is older
 * than the mark, so that the later of two writers sees both.
 */
export async function writeWithRequests(
  writer: VersionWriter,
  records: readonly EventRecord[],
): Promise<WriteOutcome[]> {
  const authors = [...new Set(records.flatMap(({ event }) => (event.kind === Kind.Vanish ? [event.pubkey] : [])))];
  let newest = await newestRequestsOf(writer.table, authors);
  const isOutdated = (event: NostrEvent): boolean =>
    event.kind === Kind.Vanish && newestFirst(event, newest.get(event.pubkey) ?? event) > 0;
  for (const { event, vanish } of records) {
    if (vanish && !isOutdated(event)) newest.set(event.pubkey, { id: event.id, created_at: event.created_at });
  }

  const places = [...records.keys()].filter((place) => !isOutdated((records[place] as EventRecord).event));
  const written = await writer.write(places.map((place) => records[place] as EventRecord));
  await writer.commit(
    Array.from(newest, ([pubkey, version]) => ({
      type: 'outdate',
      name: addressSlot(vanishAddressOf(pubkey)),
      newest: version,
    })),
  );
  newest = await newestRequestsOf(writer.table, authors);
  if (newest.size > 0) await writer.evict({ authors: [...newest.keys()], kinds: [Kind.Vanish] }, isOutdated);

  const outcomes = new Array<WriteOutcome>(records.length).fill('superseded');
  for (const [index, place] of places.entries()) {
    if (!isOutdated((records[place] as EventRecord).event)) outcomes[place] = written[index] as WriteOutcome;
  }
  return outcomes;
}
