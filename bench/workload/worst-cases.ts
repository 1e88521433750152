// The costliest messages that the relay's default limits allow, each aimed at a thread that other clients need.
import { hash } from 'node:crypto';
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { authorNamed, finishEvent } from './signer.ts';

export type Message = ['EVENT', NostrEvent] | ['REQ' | 'COUNT', string, ...Filter[]];

export interface WorstCase {
  name: string;
  /** Stored and indexed beforehand. */
  stored?(count: Counter): Message[];
  /** A round's messages are sent at once, and answered before the next round. */
  rounds(count: Counter): Message[][];
  /** The messages of a round are dealt out to this many connections. */
  connections?: number;
}

/** Gives the numbers below `full`, or fewer in a short run. */
export type Counter = (full: number) => number[];

const upTo = (length: number): number[] => Array.from({ length }, (_, index) => index);
const sender = authorNamed('the costly client');
let serial = 0;

function event(kind: number, content: string, tags: string[][] = []): Message {
  return [
    'EVENT',
    finishEvent(sender, { kind, content, created_at: nowInSeconds(), tags: [...tags, ['n', `${serial++}`]] }),
  ];
}

const query = (verb: 'REQ' | 'COUNT', filterOf: (index: number) => Filter, filters = 32): Message => [
  verb,
  `costly-${serial++}`,
  ...upTo(filters).map(filterOf),
];

/** A different word for each number, from `letters` code points that start at `first`. */
function wordOf(number: number, length: number, first = 0x61, letters = 26): string {
  const bytes = hash('sha256', String(number), 'buffer');
  return String.fromCodePoint(...upTo(length).map((place) => first + ((bytes[place] as number) % letters)));
}

/** Of all scripts, this one gives a word the most possible typos. */
export const ethiopicWord = (number: number): string => wordOf(number, 24, 0x1200, 72);
export const distinctWords = (count: number, length: number, from = 0): string =>
  upTo(count)
    .map((index) => wordOf(from + index, length))
    .join(' ');
export const chinese = (length: number, from = 0): string =>
  upTo(length)
    .map((index) => String.fromCodePoint(0x4e00 + (((from + index) * 7919) % 5003)))
    .join('');
export const unknownIds = (count: number, from = 0): string[][] =>
  upTo(count).map((index) => ['e', hash('sha256', `unknown ${from + index}`)]);

const oneSearch = (): Message[] => [query('REQ', () => ({ search: 'heron' }), 1)];
const phrase = (words: string): Message => query('REQ', () => ({ search: `"${words}"`, limit: 20 }), 1);

export const WORST_CASES: WorstCase[] = [
  { name: 'nothing', rounds: () => [] },
  {
    name: 'queries: a COUNT of 32 searches of 28 words',
    rounds: () => [[query('COUNT', (index) => ({ search: distinctWords(28, 8, 28 * index) }))]],
  },
  {
    name: 'queries: 300 subscriptions of 32 searches, then articles of 3,000 words',
    rounds: (count) => [
      count(300).map((sub) => query('REQ', (index) => ({ search: ethiopicWord(32 * sub + index), limit: 0 }))),
      count(5).map((index) => event(30023, distinctWords(3000, 6, 3000 * index), [['d', `${index}`]])),
    ],
  },
  {
    name: 'queries: 100 REQs of 32 Chinese searches',
    rounds: (count) => [
      count(100).map((sub) =>
        query('REQ', (index) => ({ search: [...chinese(30, 32 * sub + index)].join(' '), kinds: [] })),
      ),
    ],
  },
  {
    name: 'queries: 96,000 filters that every note must be tried on',
    connections: 10,
    rounds: (count) => [count(3000).map(() => query('REQ', () => ({ since: 2 ** 32, limit: 0 })))],
  },
  {
    name: 'events: 4 Chinese articles of 495 kB',
    rounds: (count) => [oneSearch(), count(4).map((index) => event(1, chinese(165_000, index)))],
  },
  {
    name: 'events: 4 articles of 70,000 distinct words',
    rounds: (count) => [
      oneSearch(),
      count(4).map((index) => event(1, distinctWords(count(70_000).length, 6, 70_000 * index))),
    ],
  },
  {
    name: 'events: 8 events of 10,000 tags',
    rounds: (count) => [
      count(8).map((index) =>
        event(
          1,
          '',
          count(9999).map((tag) => ['T', `${index} ${tag}`]),
        ),
      ),
    ],
  },
  {
    name: 'events: 8 deletions of 7,000 unknown ids',
    rounds: (count) => [count(8).map((index) => event(5, '', unknownIds(count(7000).length, 7000 * index)))],
  },
  {
    name: "queries: 2 phrases of 128 a's, on 12 notes of 250,000 a's",
    stored: (count) => count(12).map(() => event(1, 'a '.repeat(250_000))),
    rounds: () => [[phrase('a '.repeat(128)), phrase('a '.repeat(128))]],
  },
  {
    name: 'queries: 2 phrases that such notes nearly have',
    connections: 2,
    stored: (count) => count(12).map(() => event(1, `${'b '.repeat(126)}c `.repeat(1950))),
    rounds: () => [upTo(2).map(() => phrase(`${'b '.repeat(127)}c`))],
  },
];
