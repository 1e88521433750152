// What fills a store: its events and their bytes, by kind, author and age.
import { createdAtOfJson, kindOfJson, pubkeyOfJson } from '../../lib/nostr/event.ts';

export interface Amount {
  events: number;
  /** Of their JSON. */
  bytes: number;
}

export interface Statistics extends Amount {
  /** The largest first. */
  kinds: (Amount & { kind: number })[];
  authors: (Amount & { pubkey: string })[];
  /** Those that the lists leave out included. */
  distinct: { kinds: number; authors: number };
  ages: (Amount & { age: string })[];
}

const DAY = 86400;
const AGES: [label: string, under: number][] = [
  ['under 1d', DAY],
  ['1d to 7d', 7 * DAY],
  ['7d to 30d', 30 * DAY],
  ['30d to 1y', 365 * DAY],
  ['over 1y', Number.POSITIVE_INFINITY],
];

function add<Key>(amounts: Map<Key, Amount>, key: Key, bytes: number): void {
  const amount = amounts.get(key) ?? { events: 0, bytes: 0 };
  amount.events++;
  amount.bytes += bytes;
  if (amount.events === 1) amounts.set(key, amount);
}

function largest<Key>(amounts: Map<Key, Amount>, limit: number): [Key, Amount][] {
  return [...amounts].sort(([a, first], [b, second]) => second.bytes - first.bytes || (a < b ? -1 : 1)).slice(0, limit);
}

export class StatisticsCounter {
  readonly total: Amount = { events: 0, bytes: 0 };
  private readonly now: number;
  private readonly kinds = new Map<number, Amount>();
  private readonly authors = new Map<string, Amount>();
  private readonly ages = new Map<number, Amount>();

  constructor(now: number) {
    this.now = now;
  }

  add(json: string): void {
    const bytes = Buffer.byteLength(json);
    const [age, author] = [this.now - createdAtOfJson(json), pubkeyOfJson(json)];
    this.total.events++;
    this.total.bytes += bytes;
    add(this.kinds, kindOfJson(json), bytes);
    // A copy, since a slice of the JSON would keep all of it in memory.
    add(this.authors, this.authors.has(author) ? author : Buffer.from(author).toString(), bytes);
    add(
      this.ages,
      AGES.findIndex(([, under]) => age < under),
      bytes,
    );
  }

  result(limit: number): Statistics {
    return {
      ...this.total,
      kinds: largest(this.kinds, limit).map(([kind, amount]) => ({ kind, ...amount })),
      authors: largest(this.authors, limit).map(([pubkey, amount]) => ({ pubkey, ...amount })),
      distinct: { kinds: this.kinds.size, authors: this.authors.size },
      ages: AGES.map(([age], index) => ({ age, events: 0, bytes: 0, ...this.ages.get(index) })),
    };
  }
}
