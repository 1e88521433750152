import { coalesce } from '../../coalesce.ts';
import type { EventRecord } from '../store.ts';
import { toRecord } from './document.ts';
import type { Journal } from './journal.ts';
import type { SlotName } from './slot-name.ts';

/** A slot whose state a search may not show yet. */
export interface RecentSlot {
  name: SlotName;
  position: number;
  record?: EventRecord;
}

/** This process's copy of the journal. It is as bounded as the journal is. */
export class Tail {
  /** Resolves once `slots` reflects every write that had resolved before the call. */
  readonly catchUp = coalesce(
    () => this.readJournal(),
    () => this.journal.turn(),
  );
  /** Never changed in place, so a read can keep one state of it. */
  slots: readonly RecentSlot[] = [];
  private readonly journal: Journal;
  private readonly recent = new Map<string, RecentSlot>();
  /** Also of searchable slots, to recognise a slow writer's outdated state. */
  private readonly latest = new Map<string, { seq: number; position: number }>();
  private epoch = '';
  private position = 0;
  private searchable = 0;

  constructor(journal: Journal) {
    this.journal = journal;
  }

  private async readJournal(): Promise<void> {
    const { head, entries } = await this.journal.read(this.epoch, this.position, false);
    if (head.epoch !== this.epoch) {
      this.recent.clear();
      this.latest.clear();
    } else if (head.searchable !== this.searchable) {
      for (const [key, { position }] of this.recent) if (position <= head.searchable) this.recent.delete(key);
      for (const [key, { position }] of this.latest) if (position <= head.floor) this.latest.delete(key);
    } else if (entries.length === 0) return;

    for (const { position, changes } of entries) {
      for (const { name, seq, json } of changes) {
        if (seq <= (this.latest.get(name.key)?.seq ?? -1)) continue;
        this.latest.set(name.key, { seq, position });
        if (position <= head.searchable) continue;
        this.recent.set(name.key, { name, position, record: json === undefined ? undefined : toRecord(json) });
      }
    }
    this.slots = [...this.recent.values()];
    this.epoch = head.epoch;
    this.position = head.last;
    this.searchable = head.searchable;
  }
}
