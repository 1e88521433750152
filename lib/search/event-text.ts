// One event's tokens, arranged so that testing a clause costs little however long the text is.
import type { NostrEvent } from '../nostr/event.ts';
import type { Steps } from '../steps.ts';
import { tokensInSteps } from './document.ts';
import { couldBeTypo, isTypoOf } from './typos.ts';

const TOKENS_PER_STEP = 4096;
/** With more distinct tokens than this, it pays to file them for the search for typos. */
const MAX_SCANNED_TOKENS = 200;

/** One edit leaves the first or the last letter of a word as it is. */
const endsOf = (word: string): [number, number] => [word.charCodeAt(0), -word.charCodeAt(word.length - 1)];

export class EventText {
  /** Each distinct token's number. */
  private readonly numbers = new Map<string, number>();
  /** The text, as those numbers. */
  private sequence = new Int32Array(0);
  private byEnd?: Map<number, string[]>;
  private reading?: Steps;

  constructor(event: NostrEvent) {
    this.reading = this.read(event);
  }

  /** Must come before the tests. Callers that take turns share the work. */
  *prepare(): Steps {
    while (this.reading && !this.reading.next().done) yield;
    this.reading = undefined;
  }

  has(token: string): boolean {
    return this.numbers.has(token);
  }

  hasStart(start: string): boolean {
    for (const token of this.numbers.keys()) if (token.startsWith(start)) return true;
    return false;
  }

  hasTypoOf(word: string): boolean {
    const { byEnd } = this;
    if (byEnd) return endsOf(word).some((end) => byEnd.get(end)?.some((token) => isTypoOf(word, token)));
    for (const token of this.numbers.keys()) if (isTypoOf(word, token)) return true;
    return false;
  }

  /** Knuth, Morris and Pratt's search, which reads the text once however the phrase repeats itself. */
  hasPhrase(words: readonly string[]): boolean {
    if (!words.every((word) => this.numbers.has(word))) return false;
    const phrase = words.map((word) => this.numbers.get(word));
    /** For each length of a partial match, the length that is left of it after a mismatch. */
    const fallbacks = [0, 0];
    const extend = (matched: number, token: number | undefined): number => {
      let length = matched;
      while (length > 0 && phrase[length] !== token) length = fallbacks[length] as number;
      return phrase[length] === token ? length + 1 : 0;
    };
    for (let end = 1; end < phrase.length; end++) fallbacks.push(extend(fallbacks[end] as number, phrase[end]));
    const { sequence } = this;
    for (let place = 0, matched = 0; place < sequence.length; place++) {
      matched = extend(matched, sequence[place]);
      if (matched === phrase.length) return true;
    }
    return false;
  }

  private *read(event: NostrEvent): Steps {
    const { numbers } = this;
    const tokens = yield* tokensInSteps(event);
    const sequence = new Int32Array(tokens.length);
    for (let place = 0; place < tokens.length; place++) {
      const token = tokens[place] as string;
      const number = numbers.get(token) ?? numbers.size;
      if (number === numbers.size) numbers.set(token, number);
      sequence[place] = number;
      if (place % TOKENS_PER_STEP === TOKENS_PER_STEP - 1) yield;
    }
    this.sequence = sequence;
    if (numbers.size <= MAX_SCANNED_TOKENS) return;
    const byEnd = new Map<number, string[]>();
    for (const [token, number] of numbers) {
      if (number % TOKENS_PER_STEP === 0) yield;
      if (!couldBeTypo(token)) continue;
      for (const end of endsOf(token)) if (!byEnd.get(end)?.push(token)) byEnd.set(end, [token]);
    }
    this.byEnd = byEnd;
  }
}
