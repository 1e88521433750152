// Indexes text and engagement after the commit, many events at a time, which costs FTS5 far less than one by one.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { NostrEvent } from '../../nostr/event.ts';
import { tokensInSteps, tokensOf } from '../../search/document.ts';
import { couldBeTypo } from '../../search/typos.ts';
import { runInSlices, type Steps } from '../../steps.ts';
import type { EventRecord } from '../store.ts';
import type { Connection } from './connection.ts';
import { homeKeyOf, shortOf } from './keys.ts';
import { BODY, type Body, unpack } from './packing.ts';
import { requeueOutdated } from './reindex.ts';
import { Scorer } from './scorer.ts';
import { authorToken, kindToken } from './tokens.ts';
import { Vocabulary } from './vocabulary.ts';

const STEP_EVENTS = 4000;
/** A step also ends once its work comes to this many tokens for each event that it may take. Few events have as many. */
const TOKENS_PER_EVENT = 50;
/** What writing a word to the vocabulary comes to, in tokens. */
const NEW_WORD_WORK = 4;
/** Events of over this many characters are few, so they count several times, which keeps a step of them short. */
const MEDIUM_EVENT = { characters: 4000, factor: 4 };
/** An event of more bytes is indexed by itself, with pauses for writes. */
const LONG_EVENT_BYTES = 48 * 1024;
const LONG_EVENTS_MS = 500;
const VOCABULARY_SLICE = 1000;
const PAGE = 250;
/** Events are kept in memory for their step up to this number and length, which spares reading them back. */
const MAX_FRESH = { events: 8000, characters: 2000 };

const NEXT_PAGE = `SELECT u.key, e.ref, EXISTS (SELECT 1 FROM engagements WHERE target = e.ref),
  ifnull(length(e.packed), 0) > ${LONG_EVENT_BYTES}
  FROM unindexed u CROSS JOIN events e ON e.key = u.key
  WHERE u.key > ? ORDER BY u.key LIMIT ${PAGE}`;

const WAITING_BODY = `SELECT ${BODY} FROM unindexed u CROSS JOIN events e ON e.key = u.key WHERE u.key = ?`;
const IS_WAITING = 'SELECT 1 FROM unindexed u CROSS JOIN events e ON e.key = u.key WHERE u.key = ? AND e.ref = ?';
const INSERT_WORDS = 'INSERT INTO words (rowid, tokens) VALUES (?, ?)';

function documentOf(event: NostrEvent, tokens: readonly string[]): string {
  return `${tokens.join(' ')} ${kindToken(event.kind)} ${authorToken(event.pubkey)}`;
}

/** The distinct tokens, with those that start alike side by side, so that writing a run of them changes few pages. */
function* groupedByStart(tokens: readonly string[]): Steps<string[]> {
  const groups = new Map<string, Set<string>>();
  for (const [place, token] of tokens.entries()) {
    if (place % VOCABULARY_SLICE === 0) yield;
    if (!couldBeTypo(token)) continue;
    const start = token.slice(0, 2);
    groups.set(start, (groups.get(start) ?? new Set<string>()).add(token));
  }
  return [...groups.values()].flatMap((group) => [...group]);
}

export class Indexer {
  private readonly db: Connection;
  private readonly vocabulary: Vocabulary;
  /** By `ref`. */
  private readonly fresh = new Map<number, EventRecord>();

  constructor(db: Connection) {
    this.db = db;
    this.vocabulary = new Vocabulary(db);
  }

  remember(record: EventRecord): void {
    if (this.fresh.size >= MAX_FRESH.events) this.fresh.clear();
    if (record.json.length < MAX_FRESH.characters) this.fresh.set(shortOf(record.event.id), record);
  }

  /** Indexes up to `size` events, and gives the keys of the long ones that it passed over. */
  step(size = STEP_EVENTS): Promise<bigint[]> {
    return this.transaction(() => this.indexSome(size));
  }

  /** A `step`, and then some of the long events. Returns how many events still wait. */
  async fullStep(): Promise<number> {
    const long = await this.step();
    const end = performance.now() + LONG_EVENTS_MS;
    for (const key of long) if (performance.now() < end) await this.indexLong(key);
    return this.db.read(() => this.db.value('SELECT unindexed FROM summary') as number);
  }

  /** Indexes some events again that have an older search format. New events go first, so call it after `fullStep`. */
  async reindexSome(): Promise<void> {
    await this.transaction(() => {
      requeueOutdated(this.db);
      this.indexSome(STEP_EVENTS);
    });
  }

  private async transaction<T>(work: () => T): Promise<T> {
    try {
      // If a power cut undoes this, its events are back in the queue.
      return await this.db.writeUnsynced(() => {
        this.vocabulary.begin();
        return work();
      });
    } catch (error) {
      this.vocabulary.forgetRecent();
      throw error;
    }
  }

  private indexSome(size: number): bigint[] {
    const { db } = this;
    const scorer = new Scorer(db);
    const documents: [key: bigint, tokens: string][] = [];
    const long: bigint[] = [];
    let last = -1n;
    let events = 0;
    let workLeft = size * TOKENS_PER_EVENT;
    const isFull = (): boolean => events >= size || workLeft <= 0;
    while (!isFull()) {
      const page = db.allWithKeys<[bigint, bigint, bigint, bigint]>(NEXT_PAGE, last);
      for (const [key, ref, isEngaged, isLong] of page) {
        last = key;
        if (isLong === 1n) {
          long.push(key);
          continue;
        }
        const { event, json } = this.recordAt(key, Number(ref));
        const tokens = tokensOf(event);
        if (tokens.length > 0) documents.push([key, documentOf(event, tokens)]);
        scorer.learn(event, isEngaged === 1n);
        const work = tokens.length + NEW_WORD_WORK * this.vocabulary.add(tokens);
        workLeft -= json.length > MEDIUM_EVENT.characters ? MEDIUM_EVENT.factor * (work + json.length / 10) : work;
        events++;
        if (isFull()) break;
      }
      if (page.length < PAGE) break;
    }
    scorer.finish();
    db.run('DELETE FROM unindexed WHERE key <= ? AND key NOT IN (SELECT value FROM json_each(?))', last, `[${long}]`);
    const waiting = db.value('UPDATE summary SET unindexed = unindexed - ? RETURNING unindexed', events) as number;
    // These go last, since other statements can make FTS5 write out a segment early.
    for (const [key, tokens] of documents) db.run(INSERT_WORDS, key, tokens);
    if (waiting === long.length) this.fresh.clear();
    return long;
  }

  /** The event may be removed, or indexed by another process, in any of the pauses. */
  private async indexLong(key: bigint): Promise<void> {
    const { db } = this;
    const body = await db.read(() => db.value<Body>(WAITING_BODY, key));
    if (body === undefined) return;
    const event = JSON.parse(unpack(body)) as NostrEvent;
    const ifWaiting = async (work: () => void): Promise<void> => {
      await nextTurn();
      await this.transaction(() => db.value(IS_WAITING, key, shortOf(event.id)) && work());
    };
    const tokens = await runInSlices(tokensInSteps(event));
    const words = await runInSlices(groupedByStart(tokens));
    const { generation } = this.vocabulary;
    for (let start = 0; start < words.length; start += VOCABULARY_SLICE) {
      await ifWaiting(() => this.vocabulary.add(words.slice(start, start + VOCABULARY_SLICE)));
    }
    await ifWaiting(() => {
      // Erasure may have pruned the words meanwhile, since no indexed event had them.
      if (this.vocabulary.generation !== generation) this.vocabulary.add(words);
      const scorer = new Scorer(db);
      scorer.learn(event);
      scorer.finish();
      db.run('DELETE FROM unindexed WHERE key = ?', key);
      db.run('UPDATE summary SET unindexed = unindexed - 1');
      if (tokens.length > 0) db.run(INSERT_WORDS, key, documentOf(event, tokens));
    });
  }

  private recordAt(key: bigint, ref: number): EventRecord {
    const record = this.fresh.get(ref);
    if (record && homeKeyOf(record.event.created_at, record.event.id) === key) return record;
    const json = unpack(this.db.value(`SELECT ${BODY} FROM events e WHERE key = ?`, key) as Body);
    return { event: JSON.parse(json) as NostrEvent, json };
  }
}
