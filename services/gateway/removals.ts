// Storage workers log in no common order, so an event can follow the one that replaced or deleted it.
import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { MAX_CREATED_AT, type NostrEvent, newestFirst } from '../../lib/nostr/event.ts';
import { isAddressable, isReplaceable, Kind } from '../../lib/nostr/kinds.ts';
import {
  addressOf,
  deletersOf,
  deletionTargetsOf,
  isVanishFor,
  ownersOf,
  vanishAddressOf,
} from '../../lib/nostr/lifecycle.ts';

const MAX_SUBJECTS = 20_000;
/** A request that names more than this is remembered apart, or a few of them would push out all other removals. */
const MAX_TARGETS_OF_SMALL_REQUEST = 16;
const MAX_PER_SUBJECT = 8;
const MAX_SUBJECT_LENGTH = 200;

/** It removes what is older, in NIP-01's order. The id '' takes in its whole second. */
interface Removal extends Pick<NostrEvent, 'id' | 'created_at'> {
  position: number;
}

const keyOf = (subject: string): string => (subject.length > MAX_SUBJECT_LENGTH ? hash('sha256', subject) : subject);

type Table = LRUCache<string, Removal[]>;

const newTable = (): Table => new LRUCache({ maxSize: MAX_SUBJECTS, sizeCalculation: () => 1 });

export function mayRemove(kind: number): boolean {
  return kind === Kind.Deletion || kind === Kind.Vanish || isReplaceable(kind) || isAddressable(kind);
}

/** What the log's recent events removed. */
export class Removals {
  private readonly relayUrl: string;
  private readonly aliases?: readonly string[];
  /** By address, by key, or by id and key. */
  private readonly recent = newTable();
  private readonly ofLargeRequests = newTable();

  constructor(relayUrl = '', aliases?: readonly string[]) {
    this.aliases = aliases;
    this.relayUrl = relayUrl;
  }

  learn(event: NostrEvent, position: number): void {
    if (!mayRemove(event.kind)) return;
    const { id, pubkey, created_at } = event;
    const address = addressOf(event);
    const { ids, addresses } = deletionTargetsOf(event);
    const table = ids.length + addresses.length > MAX_TARGETS_OF_SMALL_REQUEST ? this.ofLargeRequests : this.recent;
    if (address !== undefined) this.add(address, { id, created_at, position });
    for (const target of addresses) this.add(target, { id: '', created_at, position }, table);
    for (const target of ids) this.add(target + pubkey, { id: '', created_at: MAX_CREATED_AT, position }, table);
    if (!isVanishFor(event, this.relayUrl, this.aliases)) return;
    this.add(pubkey, { id: '', created_at, position });
    this.add(vanishAddressOf(pubkey), { id, created_at, position });
  }

  /** The first position at which the log removed this event. Infinite if it has not. */
  positionFor(event: NostrEvent): number {
    const address = event.kind === Kind.Vanish ? vanishAddressOf(event.pubkey) : addressOf(event);
    const subjects = [address ?? '', ...ownersOf(event), ...deletersOf(event).map((key) => event.id + key)];
    const removals = subjects
      .map(keyOf)
      .flatMap((key) => [...(this.recent.peek(key) ?? []), ...(this.ofLargeRequests.peek(key) ?? [])]);
    return Math.min(...removals.filter((removal) => newestFirst(removal, event) < 0).map(({ position }) => position));
  }

  clear(): void {
    this.recent.clear();
    this.ofLargeRequests.clear();
  }

  private add(subject: string, removal: Removal, table = this.recent): void {
    const key = keyOf(subject);
    table.set(key, [...(table.peek(key) ?? []), removal].slice(-MAX_PER_SUBJECT));
  }
}
