import type { NostrEvent } from '../nostr/event.ts';
import type { Filter } from '../nostr/filter.ts';
import type { Visibility } from '../nostr/visibility.ts';
import type { Standing } from '../search/engagement.ts';

/** A verified event that is not ephemeral. */
export interface EventRecord {
  event: NostrEvent;
  /** `serializeEvent(event)`. Reads return exactly this text. */
  json: string;
  /** Set on a kind 62 that is addressed to this relay. Any other kind 62 is an ordinary event. */
  vanish?: boolean;
}

export type WriteOutcome =
  | 'stored'
  | 'duplicate'
  /** A newer version of its address is, or was, stored. For a kind 62, a newer request to vanish from this relay. */
  | 'superseded'
  /** A deletion request or a request to vanish covers it. */
  | 'deleted'
  /** The back end gave its own final answer for this event, as a NIP-01 OK flag and reason. */
  | { accepted: boolean; reason: string };

export interface ReadOptions {
  visibility: Visibility;
  /** Unix seconds, for expiry and ranking. */
  now: number;
  /** A `monotonicNow()` value. Past it the read rejects with an `error:` Refusal; it never returns a part. */
  deadline: number;
  /** `query` stops before the event that would take its JSON past this length, unless it is the first, and sets `more`. */
  maxBytes?: number;
  /**
   * `queryBytes` reports here the milliseconds that the store worked for this read alone. The clock would also count
   * the time for which it waited on round trips that it shared with others.
   */
  charge?(milliseconds: number): void;
}

export interface QueryResult<Json = string> {
  /**
   * Each event's JSON, once. Newest first and lowest id first on a tie, across all filters. If any filter has
   * `search`, the filters' results follow one another instead, each in its own order.
   */
  events: Json[];
  /** NIP-67: whether a `limit` cut something off. Undefined where the store cannot tell. */
  more?: boolean;
  /** A NIP-01 reason, where matches may be missing from among `events`. Only a proxy, or a search during a reindex, has one. */
  gap?: string;
  /** The words that the searches corrected, since the store does not know them. Absent where none could be corrected. */
  unknownWords?: string[];
}

export interface CountResult {
  count: number;
  /** Present where `hllOffsetOf(filters)` is defined. */
  hll?: string;
  approximate?: boolean;
}

export interface ScanOptions {
  visibility: Visibility;
  now: number;
  /** `oldest` is the exact reverse of `newest`. */
  order: 'newest' | 'oldest';
  /** As in `ReadOptions`, for the whole scan. Without it, a scan may take any time. */
  deadline?: number;
  /** The most events in a page, for a caller whose events are large. */
  pageSize?: number;
  /** Lets `search` lag, as it does in a query. Set it for a client's scan: catching up makes OpenSearch refresh. */
  mayLag?: boolean;
  /** Hears of each `QueryResult.gap`. Without this, a scan that has one rejects at its end. */
  onGap?(reason: string): void;
}

/**
 * The marks that deletions leave. They outlive the requests, which may expire or vanish, so moving a relay to
 * another store has to carry them.
 */
export type Tombstone =
  | { type: 'id'; id: string; pubkey: string }
  | { type: 'address'; address: string; until: number }
  | { type: 'vanish'; pubkey: string; until: number };

/**
 * The newest version that an address has had. It keeps older versions out after the event itself is gone. A store
 * that keeps only a digest of the address gives that as `slot`. SQLite applies such a mark only to later writes.
 */
export type VersionMark = { type: 'version'; newest: Pick<NostrEvent, 'id' | 'created_at'> } & (
  | { address: string }
  | { slot: string }
);

/** All that decides which events a store refuses, and that its events do not show. */
export type Mark = Tombstone | VersionMark;

export interface RemoveOptions {
  /** Lifts the block that OpenSearch sets on a nearly full disk. For a moment, that lets new events in too. */
  force?: boolean;
}

export interface EraseOptions {
  /** SQLite also rewrites its file, during which writes wait. */
  vacuum?: boolean;
  /** Hears, perhaps many times, what the store is waiting for. */
  onWait?(what: string): void;
}

/** Collections whose names start with this describe the store's own indexes, and would be wrong in another store. */
export const OWN_COLLECTIONS = 'scores.';

export interface StateEntry<T = unknown> {
  key: string;
  value: T;
}

/**
 * Small durable JSON records in named collections: bans, members, metadata. A write is on disk, and seen by every
 * reader, when it resolves. Keys are any text of up to 400 bytes, ordered by their UTF-8 bytes.
 */
export interface StateStore {
  get<T>(collection: string, key: string): Promise<T | undefined>;
  /** All entries, or `limit` of them, in key order (or its reverse), starting past the key `after`. */
  list<T>(collection: string, page?: { after?: string; limit?: number; reverse?: boolean }): Promise<StateEntry<T>[]>;
  put(collection: string, entries: readonly StateEntry[]): Promise<void>;
  /** Writes only if the key is free. Of several concurrent callers exactly one gets true. */
  create(collection: string, key: string, value: unknown): Promise<boolean>;
  delete(collection: string, keys: readonly string[]): Promise<void>;
  collections(): Promise<string[]>;
}

export interface StoreStatus {
  /** Such as `SQLite 3.50.4`. */
  engine: string;
  /** May be an estimate; must be cheap. */
  events: number;
  bytes: number;
}

export interface CacheStatistics {
  /** Filters that were answered from memory, and those that were not, since the store was opened. */
  hits: number;
  misses: number;
  bytes: number;
}

/**
 * Events on disk. Any number of instances, in any processes, share one store.
 *
 * Once `write` or `remove` resolves, every read on every instance reflects it. Only text search and ranking may
 * lag, and even they never return a removed event. Expired events are never returned. A failure rejects; it never
 * looks like an empty result.
 */
export interface Store {
  /**
   * Commits a batch to disk and gives an outcome for each record. The final state depends neither on the order of
   * writes nor on repeats, so a deletion request takes effect even where it is itself refused. At most one write
   * of an event is ever `stored`. After a rejection any part of the batch may have been committed: write it again.
   * A store that does so by itself calls `onRepeat`, since a `duplicate` may then be its own first attempt's work.
   */
  write(records: readonly EventRecord[], onRepeat?: () => void): Promise<WriteOutcome[]>;
  /** Every filter has its `limit` set, and it applies to that filter alone. */
  query(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult>;
  /** `query` with each event in UTF-8, from a store that holds bytes. The buffers are shared: do not change them. */
  queryBytes?(filters: readonly Filter[], options: ReadOptions): Promise<QueryResult<Buffer>>;
  /** Counts the union of the filters exactly. Ignores `limit`. */
  count(filters: readonly Filter[], options: ReadOptions): Promise<CountResult>;
  /**
   * Pages of JSON through all matches (or the first `limit`) in time order, in flat memory, holding no lock between
   * pages. `search` selects but does not order. Removing what a page held does not disturb the scan.
   */
  scan(filter: Filter, options: ScanOptions): AsyncIterable<string[]>;
  /** The operator's delete. Leaves no tombstone, so the events may be published again. Returns how many went. */
  remove(ids: readonly string[], options?: RemoveOptions): Promise<number>;
  /** Erases from the store's files what removed events have left there. `upkeep` does that within `ERASE_WITHIN`. */
  erase(options?: EraseOptions): Promise<void>;
  /**
   * One short step of background work: sweeping expired events, updating scores. Resolves true if more is waiting.
   * Every storage worker calls it about once a second. With `urgentOnly` a store may put off whatever can wait.
   */
  upkeep(now: number, urgentOnly?: boolean): Promise<boolean>;
  /**
   * Sets whose engagement counts in scores, for all instances, and takes a step in counting stored scores again.
   * Resolves true if more is waiting. One caller at a time calls it every few seconds, with the same object while
   * nothing has changed. Work that the signal or a crash cuts short is taken up by the next call.
   */
  applyStanding(standing: Standing, signal?: AbortSignal): Promise<boolean>;
  /** Replaces the numbers of followers by which all instances rank profiles. One caller at a time calls it. */
  saveFollowers(followers: ReadonlyMap<string, number>, signal?: AbortSignal): Promise<void>;
  /** With its events and `state`, this is everything that a store knows. */
  tombstones(): AsyncIterable<Mark[]>;
  /** Applies another store's marks as if the events that left them had arrived. */
  restoreTombstones(marks: readonly Mark[]): Promise<void>;
  readonly state: StateStore;
  /** From a store that keeps events in memory. */
  cacheStatistics?(): CacheStatistics | undefined;
  /** Rejects, within about two seconds, if the store cannot serve. */
  status(): Promise<StoreStatus>;
  /** On the fullest disk that the store uses. Undefined where it may not ask. */
  freeBytes(): Promise<number | undefined>;
  close(): Promise<void>;
}
