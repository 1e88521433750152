import type { NostrEvent } from '../../nostr/event.ts';
import { expiryOf } from '../../nostr/lifecycle.ts';
import type { KeyedEvent } from './source.ts';

/** What an entry takes beside its JSON: its fields, its buffer's header, and its places in maps. */
const ENTRY_OVERHEAD = 720;

/** A list that an entry is on. */
export interface Holder {
  /** Called when the entry has left the store. */
  remove(entry: Entry): void;
}

/** An event in memory: its bytes, and the fields that most filters need. */
export class Entry {
  readonly key: string;
  readonly id: string;
  readonly pubkey: string;
  readonly kind: number;
  readonly created_at: number;
  readonly expiresAt: number | undefined;
  readonly bytes: Buffer;
  readonly holders: Holder[] = [];

  constructor({ key, event, bytes }: KeyedEvent) {
    this.key = key;
    this.id = event.id;
    this.pubkey = event.pubkey;
    this.kind = event.kind;
    this.created_at = event.created_at;
    this.expiresAt = expiryOf(event);
    // A copy of its own, since a small buffer keeps the whole of Node's shared slab alive.
    this.bytes = Buffer.allocUnsafeSlow(bytes.length);
    this.bytes.set(bytes);
  }

  /** Parsed on each use, since parsed tags take several times the memory of their text. */
  get tags(): string[][] {
    return (JSON.parse(this.bytes.toString()) as NostrEvent).tags;
  }

  get size(): number {
    return this.bytes.length + ENTRY_OVERHEAD;
  }
}

/** Every entry, once, for as long as some list holds it. */
export class Entries {
  bytes = 0;
  private readonly byKey = new Map<string, Entry>();

  get(key: string): Entry | undefined {
    return this.byKey.get(key);
  }

  /** The caller has made sure that the key is free, or holds this same event. */
  hold(stored: KeyedEvent, holder: Holder): Entry {
    let entry = this.byKey.get(stored.key);
    if (!entry) {
      entry = new Entry(stored);
      this.byKey.set(entry.key, entry);
      this.bytes += entry.size;
    }
    entry.holders.push(holder);
    return entry;
  }

  release(entry: Entry, holder: Holder): void {
    entry.holders.splice(entry.holders.indexOf(holder), 1);
    if (entry.holders.length === 0) this.forget(entry);
  }

  /** Takes an entry off every list. */
  remove(entry: Entry): void {
    for (const holder of entry.holders) holder.remove(entry);
    this.forget(entry);
  }

  private forget(entry: Entry): void {
    this.byKey.delete(entry.key);
    this.bytes -= entry.size;
  }
}
