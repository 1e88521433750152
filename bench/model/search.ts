// What a search must return. The scores are written from their definitions, apart from the relay's own.
import { npubEncode } from 'nostr-tools/nip19';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { toleratesTypo, typosOf } from '../../lib/search/typos.ts';
import { type Lists, listAt, WORD_NUMBERS } from '../workload/columns.ts';
import { RARE_KIND } from '../workload/generator.ts';
import { WORDS } from '../workload/vocabulary.ts';
import type { Holdings, Model, Predicate } from './model.ts';
import { hasAny, invert } from './postings.ts';

interface Tally {
  engagers: number;
  up: number;
  down: number;
}

interface Ranking {
  madeAt: number;
  /** Notes that the mode lists, best first. */
  order: number[];
  scores: Float64Array;
  /** By how much two scores may be out of order. */
  tolerance: number;
}

const RISING_HOURS = 48;
/** The relay ranked a few seconds before the check does, so the edge of the rising window is left open. */
const EDGE_HOURS = 0.05;
const RANKING_LIFETIME = 2;

/** Negative for a note that the mode leaves out. */
const SCORES: Record<string, (tally: Tally, hours: number) => number> = {
  top: ({ engagers }) => engagers,
  hot: ({ engagers }, hours) => engagers * 0.5 ** (hours / 24),
  rising: ({ engagers }, hours) => (hours > RISING_HOURS + EDGE_HOURS ? -1 : engagers / Math.max(hours, 0.1)),
  controversial: ({ up, down }) => Math.min(up, down) * Math.sqrt(up + down) || -1,
  // The corpus has no zaps.
  zaps: () => 0,
};

const numbersOf = (words: string[]): Set<number> => new Set(words.flatMap((word) => WORD_NUMBERS.get(word) ?? []));

/** Judges the searches of `SEARCH_SHAPES`. */
export class SearchModel {
  private readonly model: Model;
  private readonly holdings: Holdings;
  private readonly notes: number[];
  private readonly byWord: Lists;
  private readonly tallies = new Map<number, Tally>();
  private readonly rankings = new Map<string, Ranking>();
  private wordsBeyondNotes?: Set<string>;

  constructor(model: Model, stored: number) {
    const { columns, corpus } = model;
    this.model = model;
    this.holdings = { surely: stored, possibly: stored };
    const held = model.newestFirst.filter((event) => event < stored);
    this.notes = [...held.filter((event) => columns.kind[event] === 1)];
    this.byWord = invert(columns.words, held, WORD_NUMBERS.size);
    const byTarget = invert(columns.e, held, corpus.count);
    for (const note of this.notes) {
      const others = listAt(byTarget, note).filter((event) => columns.author[event] !== columns.author[note]);
      if (others.length === 0) continue;
      const keys = (events: Uint32Array): number =>
        new Set(events.map((event) => columns.author[event] as number)).size;
      const reactions = others.filter((event) => columns.kind[event] === 7);
      const down = keys(reactions.filter((event) => columns.isDownvote[event] === 1));
      this.tallies.set(note, { engagers: keys(others), up: keys(reactions) - down, down });
    }
  }

  /** `found` is known to be stored, to be free of repeats, and to meet the filter's other fields. */
  faultIn(filter: Filter, found: number[]): string | undefined {
    const { search = '', limit = 0 } = filter;
    if (filter.kinds?.includes(0)) return this.faultInProfiles(search, found);
    const sort = /sort:(\w+)/.exec(search)?.[1];
    const words = search.replace(/\w+:\w+/g, '').match(/[a-z]+/g) ?? [];
    const spellings = words.map((word) => numbersOf(this.spellingsOf(word, search)));
    const hasWords = search.startsWith('"') ? this.hasPhrase(words) : this.hasAll(spellings, search.startsWith('#'));
    const hasText: Predicate = (note) => hasWords(note) && this.hasMedia(note, search);
    if (!found.every(hasText)) return 'an event lacks the words';
    const meetsFields = this.model.predicateOf(filter);
    const returned = new Set(found);
    const isMissing: Predicate = (note) => meetsFields(note) && hasText(note) && !returned.has(note);
    if (sort && sort !== 'relevance') return this.faultInRanking(sort, filter, found, isMissing);

    const times = found.map((note) => this.model.timeOf(note));
    if (!sort && times.some((time, index) => time > (times[index - 1] ?? time))) return 'the events are out of order';
    if (sort && found.length === limit) return undefined;
    const cutOff = found.length === limit ? (times.at(-1) ?? Number.POSITIVE_INFINITY) : -1;
    for (const word of spellings[0] ?? []) {
      for (const note of listAt(this.byWord, word)) {
        if (this.model.timeOf(note) <= cutOff) break;
        if (isMissing(note)) return 'a match is missing';
      }
    }
    return undefined;
  }

  private spellingsOf(word: string, search: string): string[] {
    if (search.includes('autocomplete:true')) return WORDS.filter((other) => other.startsWith(word));
    return /^["#]/.test(search) || !toleratesTypo(word) || this.isKnown(word) ? [word] : typosOf(word);
  }

  /** Every link is to a picture, and no note is bridged. */
  private hasMedia(note: number, search: string): boolean {
    if (search.includes('video:true')) return false;
    return !search.includes('media:true') || this.model.corpus.event(note).content.includes('https://');
  }

  /** Whether some stored event has the word, so that a search does not correct it. */
  private isKnown(word: string): boolean {
    const number = WORD_NUMBERS.get(word);
    if (number === undefined) return false;
    if (listAt(this.byWord, number).length > 0) return true;
    this.wordsBeyondNotes ??= this.readWordsBeyondNotes();
    return this.wordsBeyondNotes.has(word);
  }

  private readWordsBeyondNotes(): Set<string> {
    const { columns, corpus, newestFirst } = this.model;
    const words = new Set<string>();
    for (const event of newestFirst) {
      const kind = columns.kind[event];
      if ((kind !== 0 && kind !== RARE_KIND) || !this.model.mustHave(event, this.holdings)) continue;
      const { content } = corpus.event(event);
      const profile = kind === 0 && JSON.parse(content);
      const text: string = profile ? `${profile.display_name} ${profile.about} ${profile.nip05}` : content;
      for (const word of text.toLowerCase().match(/[a-z0-9]+/g) ?? []) words.add(word);
    }
    return words;
  }

  private hasAll(spellings: Set<number>[], asHashtags: boolean): Predicate {
    const lists = this.model.columns[asHashtags ? 't' : 'words'];
    return (note) => spellings.every((spelling) => hasAny(lists, note, spelling));
  }

  private hasPhrase(words: string[]): Predicate {
    const phrase = words.map((word) => WORD_NUMBERS.get(word));
    return (note) =>
      listAt(this.model.columns.words, note).some((_, start, text) =>
        phrase.every((word, offset) => text[start + offset] === word),
      );
  }

  /** Searches are taken from stored profiles, so there is always a match. Followers lag, so the order is left open. */
  private faultInProfiles(search: string, found: number[]): string | undefined {
    if (found.length === 0) return 'a match is missing';
    const matches: Predicate = (event) => {
      const { pubkey, content } = this.model.corpus.event(event);
      return search === 'sort:top' || content.toLowerCase().includes(search) || search === npubEncode(pubkey);
    };
    return found.every(matches) ? undefined : 'an event lacks the words';
  }

  private faultInRanking(sort: string, filter: Filter, found: number[], isMissing: Predicate): string | undefined {
    const { order, scores, tolerance, madeAt } = this.rankingOf(sort);
    let lowest = Number.POSITIVE_INFINITY;
    for (const note of found) {
      const score = scores[note] as number;
      if (score < 0) return `sort:${sort} does not list one of the events`;
      if (score > lowest * tolerance) return 'the events are out of order';
      lowest = Math.min(lowest, score);
    }
    const oldest = sort === 'rising' ? madeAt - (RISING_HOURS - EDGE_HOURS) * 3600 : 0;
    const isNarrow = this.model.isNarrow(filter);
    for (const note of isNarrow ? this.model.candidates(filter, this.holdings) : order) {
      const score = scores[note] as number;
      const isCutOff = score < 0 || (found.length === filter.limit && score <= lowest * tolerance);
      if (isCutOff && !isNarrow) break;
      if (isCutOff) continue;
      if (isMissing(note) && this.model.timeOf(note) >= oldest && this.model.mustHave(note, this.holdings)) {
        return 'a better match is missing';
      }
    }
    return undefined;
  }

  private rankingOf(sort: string): Ranking {
    const madeAt = nowInSeconds();
    const known = this.rankings.get(sort);
    if (known && (sort !== 'rising' || madeAt - known.madeAt < RANKING_LIFETIME)) return known;
    const scoreOf = SCORES[sort] as (typeof SCORES)[string];
    const scores = new Float64Array(this.model.corpus.count);
    const nobody = { engagers: 0, up: 0, down: 0 };
    for (const note of this.notes) {
      scores[note] = scoreOf(this.tallies.get(note) ?? nobody, (madeAt - this.model.timeOf(note)) / 3600);
    }
    const order = this.notes
      .filter((note) => (scores[note] as number) >= 0)
      .sort((a, b) => (scores[b] as number) - (scores[a] as number));
    const ranking = { madeAt, order, scores, tolerance: sort === 'rising' ? 1.05 : 1 + 1e-6 };
    this.rankings.set(sort, ranking);
    return ranking;
  }
}
