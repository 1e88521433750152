import type { Filter } from '../../lib/nostr/filter.ts';
import type { Connection } from './connection.ts';
import type { IdList } from './id-list.ts';
import type { LiveEvent } from './live-feed.ts';
import type { LiveFilter } from './live-index.ts';
import type { Lack } from './withheld.ts';

const NO_KEYS: readonly string[] = [];

/** A COUNT until it is answered, or a REQ until it is closed. */
export class Query {
  readonly connection: Connection;
  readonly verb: 'REQ' | 'COUNT';
  readonly id: string;
  /** About how much memory its filters take. */
  size = 0;
  readonly receivedAt = performance.now();
  /** When it began to wait for its turn, which a hold for AUTH comes before. */
  queuedAt = 0;
  /** What the store is asked. */
  asked: Filter[] = [];
  /** The client's keys at that moment. */
  askedAs: readonly string[] = NO_KEYS;
  filters: readonly LiveFilter[] = [];
  /** From the stored result, so that live matching corrects the same words. Until then it corrects them all. */
  unknownWords?: readonly string[];
  ended = false;

  /** The commit log's head when the REQ began. Entries up to it belong to the stored result. */
  logStart = 0;
  /** Live events that wait for a stored result. Undefined once that is sent. */
  early?: LiveEvent[];
  earlyBytes = 0;
  /** `monotonicNow()` when a stored result with events in it arrived. */
  answeredAt?: number;
  /** Keys of events in the stored result that the log may still bring. */
  alreadySent?: Set<string>;
  /** The same for those with old dates. They are most of a result, and are hardly ever looked for. */
  oldAlreadySent?: IdList;
  /** The recent ephemeral events that it got from memory, and the last log position that the memory then covered. */
  replayed?: { ids: IdList; upTo: number };

  /** From EOSE on, for a subscription to which AUTH could add. */
  lack?: Lack;

  private prefix?: string;
  private aborter?: AbortController;

  constructor(connection: Connection, verb: 'REQ' | 'COUNT', id: string) {
    this.connection = connection;
    this.verb = verb;
    this.id = id;
  }

  get eventPrefix(): string {
    this.prefix ??= `["EVENT",${JSON.stringify(this.id)},`;
    return this.prefix;
  }

  /** Made on demand, since few queries need one. */
  signal(): AbortSignal {
    this.aborter ??= new AbortController();
    if (this.ended) this.aborter.abort();
    return this.aborter.signal;
  }

  end(): void {
    this.ended = true;
    this.early = this.alreadySent = this.oldAlreadySent = undefined;
    this.aborter?.abort();
  }
}
