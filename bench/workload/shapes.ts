// The queries. Each draws its parameters anew, so that no cache of answers can stand in for the work.
import { npubEncode } from 'nostr-tools/nip19';
import type { Filter } from '../../lib/nostr/filter.ts';
import { SORT_MODES } from '../../lib/search/query.ts';
import type { Question } from '../load/ask.ts';
import type { Model } from '../model/model.ts';
import { AUTHOR_COUNT, popularAuthor, RARE_KIND } from './generator.ts';
import type { Random } from './random.ts';
import { HASHTAGS, hashtagOf, WORDS } from './vocabulary.ts';

/** Parameters that suit a relay with the corpus's first `stored` events. */
export class Draw {
  readonly random: Random;
  private readonly model: Model;
  private readonly stored: number;

  constructor(random: Random, model: Model, stored: number) {
    this.random = random;
    this.model = model;
    this.stored = stored;
  }

  /** An event that has not been replaced, from the last `share` of those stored. */
  event(kind?: number, share = 1): number {
    const { model, stored } = this;
    for (;;) {
      const event = stored - 1 - this.random.below(stored * share);
      const isOfKind = kind === undefined || model.columns.kind[event] === kind;
      if (isOfKind && model.mustHave(event, { surely: stored, possibly: stored })) return event;
    }
  }

  id(): string {
    return this.model.corpus.id(this.event());
  }

  noteId(share = 1): string {
    return this.model.corpus.id(this.event(1, share));
  }

  profileName(): string {
    return JSON.parse(this.model.corpus.event(this.event(0)).content).name;
  }

  profileKey(): string {
    return this.model.corpus.event(this.event(0)).pubkey;
  }

  /** A time within the first `share` of the stored span. */
  time(share = 1): number {
    const first = this.model.timeOf(0);
    return first + this.random.below((this.model.latestOf(this.stored) - first) * share);
  }

  /** An `until` that leaves out nothing, but differs from query to query. */
  future(): number {
    return this.model.corpus.end + this.random.below(86400);
  }

  pubkey(rank = popularAuthor(this.random)): string {
    return this.model.corpus.pubkeys[rank] as string;
  }

  anyPubkey(): string {
    return this.pubkey(this.random.below(AUTHOR_COUNT));
  }

  busyPubkey(): string {
    return this.pubkey(this.random.below(20));
  }

  word(from: number, to: number): string {
    return WORDS[this.random.between(from, to)] as string;
  }

  /** The first four letters of a word. Links hold hex, so it has some other letter. */
  start(): string {
    const start = this.word(0, 5000).slice(0, 4);
    return start.length === 4 && /[g-z]/.test(start) ? start : this.start();
  }

  /** A word of six or more letters with two neighbours swapped. */
  typo(): string {
    const word = this.word(100, 5000);
    if (word.length < 6) return this.typo();
    const at = this.random.between(1, word.length - 2);
    return word.slice(0, at) + word.charAt(at + 1) + word.charAt(at) + word.slice(at + 2);
  }
}

export type Shape = (draw: Draw) => Question;
export type Shapes = Record<string, Shape>;

const req = (filter: Filter): Question => ({ verb: 'REQ', filter });

const feed = (authors: string[]): Question => req({ kinds: [1, 6], authors, limit: 100 });
const profiles = (authors: string[]): Question => req({ kinds: [0], authors });
const responses = (notes: string[]): Question => req({ kinds: [1, 7], '#e': notes, limit: 100 });

/** Events, times and people are drawn evenly from all that is stored. */
export const COMMON_SHAPES: Shapes = {
  'by id': (draw) => req({ ids: [draw.id()] }),
  'newest 100 notes before a time': (draw) => req({ kinds: [1], until: draw.time(), limit: 100 }),
  'feed of 300 authors': (draw) => feed(draw.random.distinct(300, () => draw.anyPubkey())),
  mentions: (draw) => req({ kinds: [1, 6, 7], '#p': [draw.anyPubkey()], until: draw.future(), limit: 20 }),
  'profiles of 50 people': (draw) => profiles(draw.random.distinct(50, () => draw.anyPubkey())),
  'replies and reactions to 20 notes': (draw) => responses(draw.random.distinct(20, () => draw.noteId())),
};

const NEWEST_SHARE = 0.05;
/** A small corpus has too few notes in its newest part for 20 different ones, so repeats are dropped, not redrawn. */
const newNotes = (draw: Draw): string[] => [...new Set(Array.from({ length: 20 }, () => draw.noteId(NEWEST_SHARE)))];

/** The same six as clients ask them: without `until`, about the newest notes, and about people by Zipf's law. */
export const LIVE_SHAPES: Shapes = {
  'by id': (draw) => req({ ids: [draw.noteId(NEWEST_SHARE)] }),
  'newest 100 notes': () => req({ kinds: [1], limit: 100 }),
  'feed of 300 authors': (draw) => feed(draw.random.distinct(300, () => draw.pubkey())),
  mentions: (draw) => req({ kinds: [1, 6, 7], '#p': [draw.pubkey()], limit: 20 }),
  'profiles of 50 people': (draw) => profiles(draw.random.distinct(50, () => draw.pubkey())),
  'replies and reactions to 20 notes': (draw) => responses(newNotes(draw)),
};

/** The shapes in turn, so that each has an equal share. */
export function mixOf(shapes: Shapes): Shape {
  const all = Object.values(shapes);
  let turn = 0;
  return (draw) => (all[turn++ % all.length] as Shape)(draw);
}

export const AWKWARD_SHAPES: Shapes = {
  'rare kind, busy author': (draw) =>
    req({ kinds: [RARE_KIND], authors: [draw.busyPubkey()], until: draw.future(), limit: 20 }),
  'two common tags': (draw) =>
    req({
      '#t': [HASHTAGS[draw.random.below(10)] as string],
      '#p': [draw.busyPubkey()],
      until: draw.future(),
      limit: 20,
    }),
  'feed of 2,000 authors': (draw) => {
    const authors = draw.random.distinct(2000, () => draw.anyPubkey());
    return req({ kinds: [1, 6], authors, limit: 100 });
  },
  'an old hour': (draw) => {
    const since = draw.time(0.1);
    return req({ kinds: [1], since, until: since + 3600, limit: 100 });
  },
  'COUNT of followers': (draw) => ({
    verb: 'COUNT',
    filter: { kinds: [3], '#p': [draw.pubkey()], until: draw.future() },
  }),
};

const search = (draw: Draw, text: string, fields: Filter = {}): Question =>
  req({ kinds: [1], search: text, until: draw.future(), limit: 20, ...fields });

export const SEARCH_SHAPES: Shapes = {
  'common word': (draw) => search(draw, draw.word(0, 200)),
  'rare word': (draw) => search(draw, draw.word(5000, WORDS.length - 1)),
  'two common words': (draw) => search(draw, `${draw.word(0, 99)} ${draw.word(100, 200)}`),
  phrase: (draw) => search(draw, `"${draw.word(0, 30)} ${draw.word(31, 100)}"`),
  typo: (draw) => search(draw, draw.typo()),
  'profile prefix': (draw) => search(draw, draw.profileName().slice(0, 3), { kinds: [0] }),
  'whole name': (draw) => search(draw, draw.profileName(), { kinds: [0] }),
  'one letter of a name': (draw) => search(draw, draw.profileName().slice(0, 1), { kinds: [0] }),
  'most followed profiles': (draw) => search(draw, 'sort:top', { kinds: [0] }),
  'pasted npub': (draw) => search(draw, npubEncode(draw.profileKey()), { kinds: [0] }),
  'an older page': (draw) => search(draw, draw.word(0, 200), { until: draw.time() }),
  hashtag: (draw) => search(draw, `#${hashtagOf(draw.random)}`),
  autocomplete: (draw) => search(draw, `autocomplete:true ${draw.start()}`),
  'sort:relevance': (draw) => search(draw, `sort:relevance ${draw.word(0, 99)} ${draw.word(100, 200)}`),
  'sort:hot protocol:nostr': (draw) => search(draw, 'sort:hot protocol:nostr'),
  'sort:hot media:true video:false': (draw) => search(draw, 'sort:hot media:true video:false'),
  'video:true': (draw) => search(draw, 'video:true'),
  ...Object.fromEntries(
    SORT_MODES.flatMap((mode): [string, Shape][] => [
      [`sort:${mode}`, (draw) => search(draw, `sort:${mode}`)],
      [`sort:${mode}, one author`, (draw) => search(draw, `sort:${mode}`, { authors: [draw.pubkey()] })],
      [`sort:${mode}, a word`, (draw) => search(draw, `sort:${mode} ${WORDS[draw.random.rank(5000, 20)]}`)],
    ]),
  ),
};
