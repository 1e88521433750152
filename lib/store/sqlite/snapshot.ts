// One read's view of the store: who reads, until when, and what is stored but must not be served.
import { createdAtOfJson, idOfJson, kindOfJson, type NostrEvent, pubkeyOfJson } from '../../nostr/event.ts';
import type { HyperLogLog } from '../../nostr/hll.ts';
import { isGiftWrap, Kind } from '../../nostr/kinds.ts';
import { ownersOf } from '../../nostr/lifecycle.ts';
import { isVisible, type Visibility } from '../../nostr/visibility.ts';
import { checkDeadline } from '../results.ts';
import type { ReadOptions } from '../store.ts';
import type { Connection } from './connection.ts';
import { shortOf } from './keys.ts';
import { type Body, isHead, unpack } from './packing.ts';

/** Decides on an event's JSON, or on its head where that is all that it needs. */
export type Check = (json: string) => boolean;

const UNSWEPT = 'SELECT EXISTS (SELECT 1 FROM events WHERE expires <= ?) + 2 * EXISTS (SELECT 1 FROM purges)';

/** SQL reaches JavaScript through the functions below. Reads are synchronous, so a thread runs one at a time. */
const running: { deadline: number; rowsLeft: number; check?: Check; hll?: HyperLogLog } = {
  deadline: 0,
  rowsLeft: Number.POSITIVE_INFINITY,
};
const OUT_OF_ROWS = new Error('out of rows');

/** Statements call `in_time()` for about one row in this many. */
export const ROWS_PER_CALL = 64;

export function registerFunctions(db: Connection): void {
  db.native.function('in_time', () => {
    checkDeadline(running.deadline);
    running.rowsLeft -= ROWS_PER_CALL;
    if (running.rowsLeft < 0) throw OUT_OF_ROWS;
    return 1;
  });
  db.native.function('sketch', (pubkey) => {
    running.hll?.add(pubkey as string);
    return 1;
  });
  db.native.function('admits', (body) => {
    checkDeadline(running.deadline);
    return running.check?.(unpack(body as Body)) ? 1 : 0;
  });
}

export class Snapshot {
  readonly db: Connection;
  readonly visibility: Visibility;
  readonly now: number;
  /** Whether some expired event has not been swept yet. Mostly none has, and then SQL need not visit rows to tell. */
  readonly hasExpired: boolean;
  /** Vanished keys whose events are still being removed, each with its time. */
  private readonly purges?: Map<string, number>;

  private constructor(db: Connection, { visibility, now }: ReadOptions) {
    this.db = db;
    this.visibility = visibility;
    this.now = now;
    const unswept = db.value(UNSWEPT, now) as number;
    this.hasExpired = (unswept & 1) !== 0;
    if (unswept & 2) this.purges = new Map(db.all<[string, number]>('SELECT pubkey, until FROM purges'));
  }

  /** `giveUpAt` is an earlier deadline, which holds only while `work` is unfinished. */
  static read<T>(db: Connection, options: ReadOptions, work: (snapshot: Snapshot) => T, giveUpAt?: number): Promise<T> {
    return db.read(() => {
      running.deadline = Math.min(options.deadline, giveUpAt ?? options.deadline);
      checkDeadline(options.deadline);
      const result = work(new Snapshot(db, options));
      checkDeadline(options.deadline);
      return result;
    }, options.deadline);
  }

  checkDeadline(): void {
    checkDeadline(running.deadline);
  }

  /** Runs statements in which `admits(body)` is this check, and `sketch(pubkey)` adds to this sketch. */
  checking<T>(check: Check, work: () => T, hll?: HyperLogLog): T {
    Object.assign(running, { check, hll });
    try {
      return work();
    } finally {
      Object.assign(running, { check: undefined, hll: undefined });
    }
  }

  /** Gives up, with undefined, once `work` has passed over about this many rows. */
  withinRows<T>(rows: number, work: () => T): T | undefined {
    running.rowsLeft = rows;
    try {
      return work();
    } catch (error) {
      if (error !== OUT_OF_ROWS) throw error;
      return undefined;
    } finally {
      running.rowsLeft = Number.POSITIVE_INFINITY;
    }
  }

  /** Whether `shows` could refuse an event of a kind that is not private. */
  get hidesPublicEvents(): boolean {
    return this.purges !== undefined || this.visibility.bannedAuthors.size + this.visibility.bannedIds.size > 0;
  }

  /** The kinds for which `shows` needs more than the head. */
  get kindsReadWhole(): readonly number[] {
    return this.purges ? [...this.visibility.privateKinds, Kind.GiftWrap] : this.visibility.privateKinds;
  }

  /** Applies bans, private kinds and requests to vanish. */
  shows(json: string): boolean {
    const { visibility, purges } = this;
    if (visibility.bannedAuthors.size > 0 && visibility.bannedAuthors.has(pubkeyOfJson(json))) return false;
    if (visibility.bannedIds.size > 0 && visibility.bannedIds.has(idOfJson(json))) return false;
    const kind = kindOfJson(json);
    if (purges) {
      if (kind === Kind.Vanish && createdAtOfJson(json) < (purges.get(pubkeyOfJson(json)) ?? -1)) return false;
      const owners = ownersOf(isGiftWrap(kind) ? this.parse(json) : { kind, pubkey: pubkeyOfJson(json), tags: [] });
      if (owners.some((owner) => createdAtOfJson(json) <= (purges.get(owner) ?? -1))) return false;
    }
    return !visibility.privateKinds.includes(kind) || isVisible(this.parse(json), visibility);
  }

  /** The event's JSON, given that or its head. */
  whole(json: string): string {
    if (!isHead(json)) return json;
    this.checkDeadline();
    const sql = 'SELECT packed FROM events WHERE ref = ? AND json = ?';
    return unpack(this.db.value(sql, shortOf(idOfJson(json)), json) as Buffer);
  }

  parse(json: string): NostrEvent {
    return JSON.parse(this.whole(json)) as NostrEvent;
  }
}
