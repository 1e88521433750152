// The slots that searches may not show yet, kept in Redis until a refresh is known to have covered them.
// docs/opensearch.md has the argument for why this gives read-your-writes.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReplyError } from 'ioredis';
import { coalesce } from '../../coalesce.ts';
import type { RedisClient } from '../../redis/client.ts';
import { Pacer } from '../../redis/pacer.ts';
import { Payloads } from '../../redis/payloads.ts';
import { HEAD_FIELDS, JOURNAL_SCRIPTS } from './journal-scripts.ts';
import type { Change } from './slot-table.ts';

/** Writers wait for a checkpoint past this weight. A change weighs its event's length plus `CHANGE_WEIGHT`. */
const MAX_BACKLOG = 32_000_000;
const CHANGE_WEIGHT = 1000;
/** For each reader, on a small Redis Cluster. */
const READS_PER_SECOND = 250;
/** In milliseconds. Upkeep trims an entry within seconds, and a payload that expires first costs only an epoch. */
const PAYLOAD_LIFE = 60_000;
/** A writer that waits for a refresh looks this often, and causes one itself after about this many looks. */
const REFRESH_POLL_MS = 50;
const REFRESH_POLLS = 24;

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
  bypassed: number;
}

/** Which kinds of tombstone something concerns. */
export interface TombstoneKinds {
  deletions: boolean;
  vanishes: boolean;
}

interface Conditions {
  adds: TombstoneKinds;
  unless: TombstoneKinds;
}

interface Appended {
  appended: boolean;
  head: Head;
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
type RawEntry = [slots: string, events: string];
type RawNews = [head: RawHead, after: number, complete: number, entries: RawEntry[]];
type RawBeginning = [head: RawHead, dropped: string[]];
type RawSlot = [key: string, seq: number, pubkey: string, kind: number | null];
type Script = keyof typeof JOURNAL_SCRIPTS;
type ScriptCalls = Record<`journal_${Script}`, (...args: (string | number)[]) => Promise<unknown>>;

/** A wiped journal has the epoch ''. */
function parseHead([epoch, ...numbers]: RawHead): Head {
  const fields = HEAD_FIELDS.slice(1).map((field, place) => [field, Number(numbers[place] ?? 0)]);
  return { epoch: epoch ?? '', ...Object.fromEntries(fields) } as Head;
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
  readonly checkpoint = coalesce(() => this.runCheckpoint());
  private readonly redis: RedisClient;
  private readonly payloads: Payloads;
  private readonly pacer = new Pacer(READS_PER_SECOND);
  private readonly keys: [head: string, entries: string];
  private readonly refresh: () => Promise<void>;
  private readonly waitsForRefresh: boolean;
  /** Settles once this connection has begun an epoch. */
  private trust?: { session: number; begun: Promise<unknown> };
  /** How many reads in a row have found entries. */
  private fruitfulReads = 0;

  /** With `waitsForRefresh`, appends leave their slots out and wait until searches show them, which spares readers. */
  constructor(redis: RedisClient, prefix: string, refresh: () => Promise<void>, waitsForRefresh = false) {
    this.redis = redis;
    this.payloads = new Payloads(redis);
    this.keys = [`${prefix}:head`, `${prefix}:entries`];
    this.refresh = refresh;
    this.waitsForRefresh = waitsForRefresh;
  }

  head(): Promise<Head> {
    return this.trusted(() => this.begin(''));
  }

  async ping(): Promise<void> {
    await this.redis.masterOf(this.keys[0]).ping();
  }

  /** A reader waits for this before each `read`. Under load its queries then share fewer reads. */
  turn(): Promise<void> | undefined {
    return this.pacer.turn(this.redis);
  }

  /** To be taken before a writer looks at any slot. */
  async ticket(): Promise<Head> {
    const head = await this.head();
    if (head.weight - head.settled <= MAX_BACKLOG) return head;
    await this.checkpoint();
    return this.head();
  }

  /** Whether the journal may lack a later state of a slot that was read under this ticket. */
  isStale(ticket: Head, { epoch, fence, bypassed }: Head): boolean {
    return epoch !== ticket.epoch || (!this.waitsForRefresh && ticket.last < Math.max(fence, bypassed));
  }

  /**
   * Refused if the ticket is stale, or if tombstones of a kind in `unless` have come since. Gives the head as it was
   * just before.
   */
  async append(ticket: Head, changes: readonly Change[], conditions: Conditions): Promise<Appended> {
    if (!this.waitsForRefresh) return this.addEntry(ticket, changes, conditions);
    const result = await this.addEntry(ticket, [], conditions);
    if (result.appended) await this.untilSearchable(result.head);
    return result;
  }

  /** Drops every entry. Readers then refresh, which shows them whatever was committed before the call. */
  restart(): Promise<Head> {
    return this.trusted(() => this.begin('*'));
  }

  /**
   * The entries that a reader at this place has not seen. With them, the index shows every resolved write.
   * `wantsAll` asks for the searchable ones too, which the journal keeps for a few seconds.
   */
  async read(epoch: string, position: number, wantsAll: boolean): Promise<News> {
    if (epoch !== '' && this.fruitfulReads < 2) {
      // Most reads find nothing new, and this costs Redis a fraction of what a script does.
      const [key] = this.keys;
      const head = parseHead(await this.trusted(() => this.redis.for(key).hmget(key, ...HEAD_FIELDS)));
      if (head.epoch === epoch && head.last === position) {
        this.fruitfulReads = 0;
        return { head, entries: [], isComplete: true };
      }
    }
    for (let attempt = 0; attempt < 10; attempt++) {
      const [raw, after, complete, listed] = await this.run<RawNews>('read', epoch, position, Number(wantsAll));
      const head = parseHead(raw);
      const found = (await Promise.all(listed.map((entry) => this.load(entry)))).filter((entry) => entry !== undefined);
      // A checkpoint may have trimmed an entry between the two steps.
      if (found.length < listed.length && attempt === 0) continue;
      const isWhole = head.epoch !== '' && found.length === head.last - after;
      if (isWhole && head.searchable >= 0) {
        this.fruitfulReads = found.length > 0 ? this.fruitfulReads + 1 : 0;
        const entries = found.map((entry, place) => ({ position: after + place + 1, changes: parseChanges(...entry) }));
        return { head, entries, isComplete: complete === 1 };
      }
      if (!isWhole) await this.trusted(() => this.begin(head.epoch));
      await this.checkpoint();
    }
    throw new Error("the store's journal keeps disappearing from Redis");
  }

  private async addEntry(ticket: Head, changes: readonly Change[], { adds, unless }: Conditions): Promise<Appended> {
    const slots = JSON.stringify(
      changes.map(({ name, seq }): RawSlot => [name.key, seq, name.pubkey, name.kind ?? null]),
    );
    const events = changes.map(({ json }) => json ?? '').join('\n');
    const key = await this.payloads.put(slots + events, PAYLOAD_LIFE);
    const entry: RawEntry = key ? [`@${Buffer.byteLength(slots)} ${key}`, '@'] : [slots, events];
    const reply = this.run<[number, RawHead]>(
      'append',
      ticket.epoch,
      ticket.last,
      unless.deletions ? ticket.deletions : '',
      unless.vanishes ? ticket.vanishes : '',
      Number(adds.deletions),
      Number(adds.vanishes),
      events.length + changes.length * CHANGE_WEIGHT,
      ...entry,
    );
    try {
      const [appended, head] = await reply;
      if (key && !appended) this.payloads.drop([key]);
      return { appended: appended === 1, head: parseHead(head) };
    } catch (error) {
      // Redis refused, as it does when full. The journal may be what fills it, and only appends move it on.
      if (!(error instanceof ReplyError)) throw error;
      if (key) this.payloads.drop([key]);
      return { appended: true, head: await this.restart() };
    }
  }

  /** Waits for the entry after `before`. A new epoch will do too, since it makes readers refresh. */
  private async untilSearchable(before: Head): Promise<void> {
    // Writers give up at different times, so that the first one's refresh serves the rest.
    for (let polls = REFRESH_POLLS * (1 + Math.random() / 2); polls > 0; polls--) {
      await sleep(REFRESH_POLL_MS);
      const { epoch, searchable } = await this.head();
      if (epoch !== before.epoch || searchable > before.last) return;
    }
    await this.checkpoint();
  }

  private async runCheckpoint(): Promise<void> {
    const { epoch, last, fence, weight } = parseHead(await this.run<RawHead>('seal'));
    await this.refresh();
    this.payloads.drop(await this.run<string[]>('settle', epoch, last, fence, weight));
  }

  /** Fetches an entry's payload, if it has one. Undefined if that is gone or out of reach. */
  private async load([slots, events]: RawEntry): Promise<RawEntry | undefined> {
    if (!slots.startsWith('@')) return [slots, events];
    const [length, key = ''] = slots.slice(1).split(' ');
    const end = Number(length);
    const payload = await this.payloads.get(key, events === '' ? end : undefined).catch(() => undefined);
    return payload && [payload.toString('utf8', 0, end), payload.toString('utf8', end)];
  }

  /** Ends the epoch `ending`, or any if that is '*'. */
  private async begin(ending: string): Promise<Head> {
    const [head, dropped] = await this.call<RawBeginning>('begin', [randomUUID(), ending]);
    this.payloads.drop(dropped);
    return parseHead(head);
  }

  private run<T>(script: Script, ...args: (string | number)[]): Promise<T> {
    return this.trusted(() => this.call<T>(script, args));
  }

  private call<T>(script: Script, args: (string | number)[]): Promise<T> {
    const redis = this.redis.for(this.keys[0]);
    const name = `journal_${script}` as const;
    if (!(name in redis)) redis.defineCommand(name, { numberOfKeys: this.keys.length, lua: JOURNAL_SCRIPTS[script] });
    return (redis as unknown as ScriptCalls)[name](...this.keys, ...args) as Promise<T>;
  }

  /**
   * A Redis that restarted from a snapshot, or a replica that took over, has a journal that looks whole and is not.
   * So every connection begins a new epoch, and an answer counts only if that connection is still in use.
   */
  private async trusted<T>(call: () => Promise<T>): Promise<T> {
    for (;;) {
      const session = this.redis.sessionOf(this.keys[0]);
      if (this.trust?.session !== session) this.trust = { session, begun: this.begin('*') };
      const { trust } = this;
      await trust.begun.catch((error) => {
        if (this.trust === trust) this.trust = undefined;
        throw error;
      });
      const reply = await call();
      if (this.redis.sessionOf(this.keys[0]) === session) return reply;
    }
  }
}
