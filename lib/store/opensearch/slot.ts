// A slot is one OpenSearch document. Writes that could conflict share a slot: all versions of an address and its
// tombstone, or an event and its author's deletion of it. This file has the rules for changing a slot.
import { type NostrEvent, newestFirst } from '../../nostr/event.ts';
import type { EventRecord, Tombstone, VersionMark, WriteOutcome } from '../store.ts';
import type { SlotName } from './slot-name.ts';
import { votesOf } from './votes.ts';

export interface Slot {
  record?: EventRecord;
  /** In an address's slot, the newest version that it holds or has held. */
  newest?: Pick<NostrEvent, 'id' | 'created_at'>;
  tombstone?: Tombstone;
  /** The votes of a removed event. They tell upkeep which scores to count again. */
  withdrawn?: string[];
}

export type Operation = {
  name: SlotName;
} /** `isCovered` says that a tombstone in another slot deletes the event. */ & (
  | { type: 'put'; record: EventRecord; isCovered: boolean }
  | { type: 'evict'; id: string }
  | { type: 'mark'; tombstone: Tombstone }
  | { type: 'outdate'; newest: VersionMark['newest'] }
);

/** An eviction's outcome is `deleted` if the event was there. */
export type Outcome = WriteOutcome | undefined;

/** Whether a tombstone for an event's id, address or author deletes that event. */
export function covers(tombstone: Tombstone | undefined, createdAt: number): boolean {
  return tombstone !== undefined && (tombstone.type === 'id' || createdAt <= tombstone.until);
}

function emptied(slot: Slot): Slot {
  if (!slot.record) return slot;
  const votes = votesOf(slot.record.event);
  return { ...slot, record: undefined, withdrawn: votes.length > 0 ? votes : undefined };
}

/** Returns the same slot object where nothing changes. */
export function apply(slot: Slot, operation: Operation): [Slot, Outcome] {
  const held = slot.record?.event;
  if (operation.type === 'evict') return held?.id === operation.id ? [emptied(slot), 'deleted'] : [slot, undefined];

  if (operation.type === 'outdate') {
    const { newest } = operation;
    return [slot.newest && newestFirst(newest, slot.newest) >= 0 ? slot : { ...emptied(slot), newest }, undefined];
  }

  if (operation.type === 'mark') {
    const { tombstone } = operation;
    if (covers(slot.tombstone, tombstone.type === 'id' ? 0 : tombstone.until)) return [slot, undefined];
    return [{ ...(held && covers(tombstone, held.created_at) ? emptied(slot) : slot), tombstone }, undefined];
  }

  const { record, name } = operation;
  const { id, created_at } = record.event;
  const order = slot.newest ? newestFirst(record.event, slot.newest) : -1;
  const newest = name.kind === undefined ? undefined : { id, created_at };
  if (covers(slot.tombstone, created_at)) return [slot, 'deleted'];
  if (operation.isCovered) {
    // A deleted version replaces older ones, as it would have done had it come before its deletion.
    if (newest && order < 0) return [{ ...emptied(slot), newest }, 'deleted'];
    // An interrupted write may have left the event behind.
    return [held?.id === id ? emptied(slot) : slot, 'deleted'];
  }
  if (held?.id === id) return [slot, 'duplicate'];
  return order > 0 ? [slot, 'superseded'] : [{ ...emptied(slot), record, newest }, 'stored'];
}
