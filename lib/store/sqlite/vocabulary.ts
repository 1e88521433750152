// Every indexed word that could be a typo of another, so that a search asks FTS5 only for spellings that exist.
import { couldBeTypo, typosOf } from '../../search/typos.ts';
import type { Connection } from './connection.ts';

const SLOT_BITS = 18;
const WORDS_PER_PRUNING = 2000;

const NEIGHBOURS = `SELECT (SELECT max(word) FROM vocabulary WHERE word < @word),
  (SELECT min(word) FROM vocabulary WHERE word >= @word)`;

function sharedStartOf(word: string, other: string | null): number {
  let length = 0;
  while (length < word.length && word[length] === other?.[length]) length++;
  return length;
}

export function knownTyposOf(db: Connection, word: string): string[] {
  // No known word has more of this word's start than its neighbours have, so later edits need no look-up.
  const neighbours = db.value(NEIGHBOURS, { word }) as (string | null)[];
  const typos = typosOf(word, Math.max(...neighbours.map((other) => sharedStartOf(word, other))));
  return db.all('SELECT word FROM json_each(?) CROSS JOIN vocabulary ON word = value', JSON.stringify(typos));
}

/** Drops those of the next words that no event has any more. Returns where to go on, or undefined at the end. */
export function pruneVocabulary(db: Connection, after: string): string | undefined {
  const words = db.all<string>(
    `SELECT word FROM vocabulary WHERE word > ? ORDER BY word LIMIT ${WORDS_PER_PRUNING}`,
    after,
  );
  const unused = words.filter((word) => !db.value('SELECT 1 FROM words WHERE words MATCH ? LIMIT 1', `"${word}"`));
  for (const word of unused) db.run('DELETE FROM vocabulary WHERE word = ?', word);
  if (unused.length > 0) db.run('UPDATE erasure SET generation = generation + 1');
  return words[WORDS_PER_PRUNING - 1];
}

export class Vocabulary {
  private readonly db: Connection;
  /** One hash of a recent token picks a slot, which holds another. A Set of the words cost as much as indexing them. */
  private readonly recent = new Int32Array(2 ** SLOT_BITS);
  /** Of the `erasure` table, as the last transaction found it. */
  generation?: number;

  constructor(db: Connection) {
    this.db = db;
  }

  /** Call at the start of a transaction that adds words. A recent word may have been pruned since the last one. */
  begin(): void {
    const generation = this.db.value<number>('SELECT generation FROM erasure');
    if (generation !== this.generation) this.forgetRecent();
    this.generation = generation;
  }

  /** Returns how many words it had to write. */
  add(tokens: readonly string[]): number {
    let written = 0;
    for (const token of tokens) {
      if (token.length < 4 || this.wasSeen(token) || !couldBeTypo(token)) continue;
      this.db.run('INSERT OR IGNORE INTO vocabulary VALUES (?)', token);
      written++;
    }
    return written;
  }

  /** For after a rollback. */
  forgetRecent(): void {
    this.recent.fill(0);
  }

  private wasSeen(token: string): boolean {
    let slot = 0;
    let mark = 0x811c9dc5 | 0;
    for (let index = 0; index < token.length; index++) {
      const code = token.charCodeAt(index);
      slot = Math.imul(slot + code, 0x9e3779b1);
      mark = Math.imul(mark ^ code, 0x01000193);
    }
    slot >>>= 32 - SLOT_BITS;
    if (this.recent[slot] === mark) return true;
    this.recent[slot] = mark;
    return false;
  }
}
