// Seeded events in the mix of live traffic.
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { Random } from './random.ts';
import { type Author, authorNamed, type Draft, finishEvent } from './signer.ts';
import { EMOJI, hashtagOf, textOf, wordOf } from './vocabulary.ts';

export const AUTHOR_COUNT = 5000;
/** Highlights: one event in a thousand. */
export const RARE_KIND = 9802;
const FOLLOWS = 250;
const SECONDS_PER_EVENT = (30 * 86400) / 1_000_000;
/** How far back replies, reactions and reposts reach: about a day and a half of notes. */
const RECENT = 25_000;

export interface Workload {
  count: number;
  seed?: number;
  /** The time of the last event. Now, unless given. */
  end?: number;
  /** True unless given. Unsigned events come three times as fast, with the same ids. */
  signed?: boolean;
  /** Unless it is given, a million events span 30 days. */
  secondsPerEvent?: number;
  /** The last events of a stream that these continue, and reply and react to. */
  after?: NostrEvent[];
}

/** Busiest and most followed first. The first writes about 1.5% of the notes. */
export function authorsOf(seed = 1): Author[] {
  return Array.from({ length: AUTHOR_COUNT }, (_, index) => authorNamed(`${seed} ${index}`));
}

export const popularAuthor = (random: Random): number => random.rank(AUTHOR_COUNT, 10);

type Body = Omit<Draft, 'created_at'>;

/** The last `size` items. */
class Recent<T> {
  private readonly items: T[] = [];
  private added = 0;
  private readonly size: number;

  constructor(size: number) {
    this.size = size;
  }

  add(item: T): void {
    this.items[this.added++ % this.size] = item;
  }

  /** 0 is the latest. An age past the oldest wraps round. */
  aged(age: number): T | undefined {
    return this.added === 0 ? undefined : this.items[(this.added - 1 - (age % this.items.length)) % this.size];
  }
}

class Network {
  readonly notes = new Recent<NostrEvent>(RECENT);
  private readonly references = new Recent<NostrEvent>(RECENT);
  private readonly followLists = new Map<number, number[]>();
  private readonly random: Random;
  private readonly pubkeys: string[];

  constructor(random: Random, authors: Author[]) {
    this.random = random;
    this.pubkeys = authors.map((author) => author.pubkey);
  }

  next(): [author: number, body: Body] {
    const { random } = this;
    const share = random.fraction() * 100;
    if (share < 9) {
      const author = random.below(AUTHOR_COUNT);
      return [author, share < 3 ? this.profile() : share < 6 ? this.relayList() : this.followList(author)];
    }
    const author = popularAuthor(random);
    if (share < 9.1) return [author, { kind: RARE_KIND, tags: [['r', this.link()]], content: textOf(random, 35) }];
    const target = share < 50 || random.chance(0.4) ? this.target() : undefined;
    if (!target || share >= 50) return [author, this.note(target)];
    const tags = [
      ['e', target.id, this.relay()],
      ['p', target.pubkey],
    ];
    if (share < 18) return [author, { kind: 6, tags, content: random.chance(0.7) ? JSON.stringify(target) : '' }];
    const content = random.chance(0.06) ? '-' : random.chance(0.6) ? '+' : random.pick(EMOJI);
    return [author, { kind: 7, tags, content }];
  }

  /** What has just been noticed is noticed again, which gives a few notes most of the attention. */
  private target(): NostrEvent | undefined {
    const { random } = this;
    const noticed = random.chance(0.7) ? this.references.aged(random.exponential(400)) : undefined;
    const target = noticed ?? this.notes.aged(random.exponential(random.chance(0.8) ? 300 : 6000));
    if (target) this.references.add(target);
    return target;
  }

  private note(parent: NostrEvent | undefined): Body {
    const { random } = this;
    const tags: string[][] = [];
    let content = textOf(random, 35);
    if (parent) {
      const root = parent.tags.find((tag) => tag[3] === 'root');
      if (root) tags.push(root);
      tags.push(['e', parent.id, this.relay(), root ? 'reply' : 'root'], ['p', parent.pubkey]);
    }
    if (random.chance(0.1)) tags.push(['p', this.pubkeys[popularAuthor(random)] as string]);
    if (random.chance(0.2)) {
      for (const hashtag of random.distinct(random.between(1, 4), () => hashtagOf(random))) {
        tags.push(['t', hashtag]);
        content += ` #${hashtag}`;
      }
    }
    if (random.chance(0.15)) content += `\n${this.link()}`;
    return { kind: 1, tags, content };
  }

  private profile(): Body {
    const { random } = this;
    const name = wordOf(random) + random.below(100);
    const nip05 = `${name}@host${random.rank(200, 1)}.example`;
    const profile = { name, display_name: `${wordOf(random)} ${wordOf(random)}`, about: textOf(random, 15), nip05 };
    return { kind: 0, tags: [], content: JSON.stringify({ ...profile, picture: this.link(), lud16: nip05 }) };
  }

  private relayList(): Body {
    const relays = this.random.distinct(this.random.between(2, 10), () => this.relay());
    return { kind: 10002, tags: relays.map((url) => ['r', url]), content: '' };
  }

  /** Each version differs from the last by one key. */
  private followList(author: number): Body {
    const { random } = this;
    const list = this.followLists.get(author) ?? random.distinct(FOLLOWS, () => popularAuthor(random));
    this.followLists.set(author, list);
    const added = popularAuthor(random);
    if (!list.includes(added)) list[random.below(FOLLOWS)] = added;
    return { kind: 3, tags: list.map((followed) => ['p', this.pubkeys[followed] as string]), content: '' };
  }

  private relay(): string {
    return `wss://relay${this.random.rank(300, 1)}.example`;
  }

  private link(): string {
    return `https://img.example/${this.random.hex(16)}.jpg`;
  }
}

/**
 * 50% notes, 32% reactions, 9% reposts, 3% each of profiles, relay lists and follow lists. A million events span 30
 * days. Most are stamped within seconds of their place in the stream, and one in a hundred up to a day earlier.
 */
export function* generateEvents(workload: Workload): Generator<NostrEvent> {
  const {
    count,
    seed = 1,
    end = nowInSeconds(),
    signed = true,
    secondsPerEvent = SECONDS_PER_EVENT,
    after = [],
  } = workload;
  const random = new Random(seed + Number.parseInt(after.at(-1)?.id.slice(0, 7) ?? '0', 16));
  const authors = authorsOf(seed);
  const network = new Network(random, authors);
  const recentIds = new Set(after.map(({ id }) => id));
  for (const event of after) if (event.kind === 1) network.notes.add(event);
  for (let index = 0; index < count; ) {
    const [author, body] = network.next();
    const delay = random.chance(0.01) ? random.below(Math.min(86400, index * secondsPerEvent)) : random.exponential(5);
    const created_at = Math.floor(end - (count - 1 - index) * secondsPerEvent) - delay;
    const event = finishEvent(authors[author] as Author, { ...body, created_at }, signed);
    // One author can react to one note twice in a second, which would be the same event.
    if (recentIds.has(event.id)) continue;
    recentIds.add(event.id);
    if (recentIds.size > 100_000) recentIds.clear();
    // A repost quotes its note with a stand-in signature, so that signing changes no id.
    if (event.kind === 1) network.notes.add(signed ? finishEvent(authors[author] as Author, event, false) : event);
    index++;
    yield event;
  }
}
