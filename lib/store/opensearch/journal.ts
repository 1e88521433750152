// The slots that searches may not show yet, kept in Redis until a refresh is known to have covered them.
// docs/opensearch.md has the argument for why this gives read-your-writes.
import { randomUUID } from 'node:crypto';
import { type Redis, ReplyError } from 'ioredis';
import { sharedFreshRuns } from './fresh-runs.ts';
import { HEAD_FIELDS, JOURNAL_SCRIPTS } from './journal-scripts.ts';
import type { Change } from './slot-table.ts';

/** Writers wait for a checkpoint past this weight. A change weighs its event's length plus `CHANGE_WEIGHT`. */
const MAX_BACKLOG = 32_000_000;
const CHANGE_WEIGHT = 1000;

/** The journal's state at one moment; journal-scripts.ts describes the fields. A writer's ticket is one. */
export interface Head {
  epoch: string;
  last: number;
  fence: number;
  searchable: number;
  floor: number;
  weight: number;
  settled: number;
  deletions: number;
  vanishes: number;
}

/** Which kinds of tombstone something concerns. */
export interface TombstoneKinds {
  deletions: boolean;
  vanishes: boolean;
}

export interface Entry {
  position: number;
  changes: Change[];
}

export interface News {
  head: Head;
  entries: Entry[];
  /** The entries are every change since the reader's place. Otherwise the searchable ones lack their events. */
  isComplete: boolean;
}

type RawHead = (string | null)[];
type RawNews = [head: RawHead, after: number, complete: number, entries: [slots: string, events: string][]];
type RawSlot = [key: string, seq: number, pubkey: string, kind: number | null];
type Script = keyof typeof JOURNAL_SCRIPTS;
type ScriptCalls = Record<`journal_${Script}`, (...args: (string | number)[]) => Promise<unknown>>;

/** A wiped journal has the epoch ''. */
function parseHead([epoch, ...numbers]: RawHead): Head {
  const [last = 0, fence = 0, searchable = 0, floor = 0, weight = 0, settled = 0, deletions = 0, vanishes = 0] =
    numbers.map(Number);
  return { epoch: epoch ?? '', last, fence, searchable, floor, weight, settled, deletions, vanishes };
}

function parseChanges(slots: string, events: string): Change[] {
  const lines = events.split('\n');
  return (JSON.parse(slots) as RawSlot[]).map(([key, seq, pubkey, kind], place) => ({
    name: { key, pubkey, kind: kind ?? undefined },
    seq,
    json: lines[place] || undefined,
  }));
}

export class Journal {
  /** Makes everything that was journaled before the call searchable, and records that. */
  readonly checkpoint = sharedFreshRuns(() => this.runCheckpoint());
  private readonly redis: Redis;
  private readonly keys: string[];
  private readonly refresh: () => Promise<void>;
  private readonly claimant = randomUUID();
  /** Settles once this connection has begun an epoch. */
  private trust?: Promise<unknown>;

  constructor(redis: Redis, prefix: string, refresh: () => Promise<void>) {
    this.redis = redis;
    this.keys = ['head', 'entries', 'upkeep'].map((key) => `${prefix}:${key}`);
    this.refresh = refresh;
    for (const [script, lua] of Object.entries(JOURNAL_SCRIPTS)) {
      redis.defineCommand(`journal_${script}`, { numberOfKeys: this.keys.length, lua });
    }
    redis.on('close', () => {
      this.trust = undefined;
    });
  }

  async head(): Promise<Head> {
    return parseHead(await this.run<RawHead>('begin', randomUUID(), ''));
  }

  /** To be taken before a writer looks at any slot. */
  async ticket(): Promise<Head> {
    const head = await this.head();
    if (head.weight - head.settled <= MAX_BACKLOG) return head;
    await this.checkpoint();
    return this.head();
  }

  /**
   * Refused if the ticket is stale, since a later state of one of the slots may have been trimmed already, or if
   * tombstones of a kind in `unless` have come since. Gives the head as it was just before.
   */
  async append(
    ticket: Head,
    changes: readonly Change[],
    { adds, unless }: { adds: TombstoneKinds; unless: TombstoneKinds },
  ): Promise<{ appended: boolean; head: Head }> {
    const slots = changes.map(({ name, seq }): RawSlot => [name.key, seq, name.pubkey, name.kind ?? null]);
    const events = changes.map(({ json }) => json ?? '').join('\n');
    const reply = this.run<[number, RawHead]>(
      'append',
      ticket.epoch,
      ticket.last,
      unless.deletions ? ticket.deletions : '',
      unless.vanishes ? ticket.vanishes : '',
      Number(adds.deletions),
      Number(adds.vanishes),
      events.length + changes.length * CHANGE_WEIGHT,
      JSON.stringify(slots),
      events,
    );
    try {
      const [appended, head] = await reply;
      return { appended: appended === 1, head: parseHead(head) };
    } catch (error) {
      // Redis refused, as it does when full. The journal may be what fills it, and only appends move it on.
      if (!(error instanceof ReplyError)) throw error;
      return { appended: true, head: await this.restart() };
    }
  }

  /** Drops every entry. Readers then refresh, which shows them whatever was committed before the call. */
  async restart(): Promise<Head> {
    return parseHead(await this.run<RawHead>('begin', randomUUID(), '*'));
  }

  /**
   * The entries that a reader at this place has not seen. With them, the index shows every resolved write.
   * `wantsAll` asks for the searchable ones too, which the journal keeps for a few seconds.
   */
  async read(epoch: string, position: number, wantsAll: boolean): Promise<News> {
    if (epoch !== '') {
      // Most reads find nothing new, and this costs Redis a fraction of what a script does.
      const head = parseHead(await this.trusted(() => this.redis.hmget(this.keys[0] as string, ...HEAD_FIELDS)));
      if (head.epoch === epoch && head.last === position) return { head, entries: [], isComplete: true };
    }
    for (let attempt = 0; attempt < 10; attempt++) {
      const [raw, after, complete, found] = await this.run<RawNews>('read', epoch, position, Number(wantsAll));
      const head = parseHead(raw);
      const isWhole = head.epoch !== '' && found.length === head.last - after;
      if (isWhole && head.searchable >= 0) {
        const entries = found.map((entry, place) => ({ position: after + place + 1, changes: parseChanges(...entry) }));
        return { head, entries, isComplete: complete === 1 };
      }
      if (!isWhole) await this.run('begin', randomUUID(), head.epoch);
      await this.checkpoint();
    }
    throw new Error("the store's journal keeps disappearing from Redis");
  }

  /** Takes the lease on upkeep for this long; 0 gives it up. `kept` means that it has not lapsed since the last call. */
  lease(milliseconds: number): Promise<'taken' | 'kept' | 'refused'> {
    return this.run('lease', this.claimant, milliseconds);
  }

  private async runCheckpoint(): Promise<void> {
    const { epoch, last, fence, weight } = parseHead(await this.run<RawHead>('seal'));
    await this.refresh();
    await this.run('settle', epoch, last, fence, weight);
  }

  private run<T>(script: Script, ...args: (string | number)[]): Promise<T> {
    const calls = this.redis as unknown as ScriptCalls;
    return this.trusted(() => calls[`journal_${script}`](...this.keys, ...args) as Promise<T>);
  }

  /**
   * A Redis that restarted from a snapshot, or a replica that took over, has a journal that looks whole and is not.
   * So every connection begins a new epoch, and an answer counts only if no connection was lost meanwhile.
   */
  private async trusted<T>(call: () => Promise<T>): Promise<T> {
    const calls = this.redis as unknown as ScriptCalls;
    for (;;) {
      this.trust ??= calls.journal_begin(...this.keys, randomUUID(), '*');
      const { trust } = this;
      await trust.catch((error) => {
        if (this.trust === trust) this.trust = undefined;
        throw error;
      });
      const reply = await call();
      if (this.trust === trust) return reply;
    }
  }
}
