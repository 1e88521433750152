import { coalesce } from '../../coalesce.ts';
import type { EventRecord } from '../store.ts';
import { toRecord } from './document.ts';
import type { Journal } from './journal.ts';
import type { SlotName } from './slot-name.ts';

/** A slot's state, as the journal last gave it. */
export interface RecentSlot {
  name: SlotName;
  seq: number;
  position: number;
  record?: EventRecord;
}

/** Hears of every change, in order. */
export interface TailFollower {
  changed(slots: readonly RecentSlot[]): void;
  /** Some changes were missed. Later ones follow. */
  interrupted(): void;
}

/** The slots that a search which began at some moment may show in an older state. */
export interface SlotsSince {
  has(key: string): boolean;
  slots: RecentSlot[];
}

/** This process's copy of the journal. It is as bounded as the journal is. */
export class Tail {
  /** Resolves once `slots`, and the follower, reflect every write that had resolved before the call. */
  readonly catchUp = coalesce(
    () => this.readJournal(),
    () => this.journal.turn(),
  );
  /** The slots that a search may not show yet. Never changed in place, so a read can keep one state of it. */
  slots: readonly RecentSlot[] = [];
  follower?: TailFollower;
  private readonly journal: Journal;
  /** Also the searchable slots above the floor, to recognise a slow writer's outdated state. */
  private readonly latest = new Map<string, RecentSlot>();
  private epoch = '';
  private position = 0;
  private searchable = 0;
  private floor = 0;
  private interruptions = 0;

  constructor(journal: Journal) {
    this.journal = journal;
  }

  /** Call before a search. The result, called after it, gives undefined if the tail no longer reaches that far back. */
  mark(): () => SlotsSince | undefined {
    const { searchable, interruptions } = this;
    return () => {
      if (interruptions !== this.interruptions || this.floor > searchable) return undefined;
      const isLater = (slot?: RecentSlot): boolean => slot !== undefined && slot.position > searchable;
      const slots = (searchable === this.searchable ? this.slots : [...this.latest.values()]).filter(isLater);
      return { slots, has: (key) => isLater(this.latest.get(key)) };
    };
  }

  private async readJournal(): Promise<void> {
    const { head, entries, isComplete } = await this.journal.read(this.epoch, this.position, Boolean(this.follower));
    if (head.epoch === this.epoch && head.searchable === this.searchable && entries.length === 0 && isComplete) return;
    if (head.epoch !== this.epoch) this.latest.clear();
    // The follower cannot be told of a write that bypassed the journal, and must not keep what it loaded before the refresh.
    const wasBypassed = head.bypassed > Math.max(0, this.searchable);

    const changed: RecentSlot[] = [];
    for (const { position, changes } of entries) {
      for (const { name, seq, json } of changes) {
        if (seq <= (this.latest.get(name.key)?.seq ?? -1)) continue;
        const slot = { name, seq, position, record: json === undefined ? undefined : toRecord(json) };
        this.latest.set(name.key, slot);
        changed.push(slot);
      }
    }
    if (head.floor !== this.floor) {
      for (const [key, { position }] of this.latest) if (position <= head.floor) this.latest.delete(key);
    }
    this.slots = [...this.latest.values()].filter(({ position }) => position > head.searchable);
    this.epoch = head.epoch;
    this.position = head.last;
    this.searchable = head.searchable;
    this.floor = head.floor;

    if (isComplete && !wasBypassed) return this.follower?.changed(changed);
    this.interruptions++;
    this.follower?.interrupted();
  }
}
