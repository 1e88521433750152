// A guard is a tombstone that is not in the slot of the event that it deletes. There are three kinds: a request to
// vanish, a deletion by id of an event that has an address, and a gift wrap's deletion by its recipient.
import type { NostrEvent } from '../../nostr/event.ts';
import { deletersOf, ownersOf } from '../../nostr/lifecycle.ts';
import type { Tombstone } from '../store.ts';
import type { Head } from './journal.ts';
import { idSlot, type SlotName, vanishSlot } from './slot-name.ts';
import type { SlotTable } from './slot-table.ts';

const MAX_CACHED_KEYS = 200_000;
const NEVER = -1;

export interface Guarded {
  event: NostrEvent;
  name: SlotName;
}

/** The keys whose deletion of this event by id would land in another slot than the event's. */
export function outsideDeletersOf({ event, name }: Guarded): string[] {
  return deletersOf(event).filter((pubkey) => name.kind !== undefined || pubkey !== event.pubkey);
}

/** A set of guards, which says whether any of them deletes an event. */
export class Guards {
  private readonly deleted = new Set<string>();
  private readonly vanished = new Map<string, number>();

  add(tombstone: Tombstone): void {
    if (tombstone.type === 'id') this.deleted.add(tombstone.id + tombstone.pubkey);
    if (tombstone.type !== 'vanish') return;
    this.vanished.set(tombstone.pubkey, Math.max(tombstone.until, this.vanished.get(tombstone.pubkey) ?? NEVER));
  }

  cover(event: NostrEvent): boolean {
    return (
      (this.deleted.size > 0 && deletersOf(event).some((pubkey) => this.deleted.has(event.id + pubkey))) ||
      (this.vanished.size > 0 && ownersOf(event).some((key) => event.created_at <= (this.vanished.get(key) ?? NEVER)))
    );
  }
}

export class GuardLoader {
  private readonly table: SlotTable;
  /** For each key, the time up to which its events have vanished. Any new request to vanish empties the cache. */
  private cache = { stamp: '', vanishedUntil: new Map<string, number>() };

  constructor(table: SlotTable) {
    this.table = table;
  }

  /** Finds these events' guards, including all that were in the journal when `head` was read. */
  async load(events: readonly Guarded[], head: Head): Promise<Guards> {
    const stamp = `${head.epoch} ${head.vanishes}`;
    if (stamp !== this.cache.stamp || this.cache.vanishedUntil.size > MAX_CACHED_KEYS)
      this.cache = { stamp, vanishedUntil: new Map() };
    const { vanishedUntil } = this.cache;

    const guards = new Guards();
    const unknown = new Map<string, string>();
    for (const pubkey of new Set(events.flatMap(({ event }) => ownersOf(event)))) {
      const until = vanishedUntil.get(pubkey);
      if (until === undefined) unknown.set(vanishSlot(pubkey).key, pubkey);
      else if (until !== NEVER) guards.add({ type: 'vanish', pubkey, until });
    }
    const deletions = events.flatMap((each) => outsideDeletersOf(each).map((key) => idSlot(each.event.id, key).key));
    for (const [key, { slot }] of await this.table.load([...unknown.keys(), ...deletions])) {
      if (slot.tombstone) guards.add(slot.tombstone);
      const pubkey = unknown.get(key);
      if (pubkey) vanishedUntil.set(pubkey, slot.tombstone?.type === 'vanish' ? slot.tombstone.until : NEVER);
    }
    return guards;
  }
}
