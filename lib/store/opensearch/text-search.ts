// Answers a filter that has `search`, by lib/search's plan.
import { idOf, pubkeyOf } from '../../nostr/event-bytes.ts';
import type { Condition, SearchPlan, Tier } from '../../search/plan.ts';
import type { ReadOptions } from '../store.ts';
import { type Fetcher, lengthOf, type Search } from './fetcher.ts';
import type { Query } from './index-client.ts';
import { MatchingAuthors } from './matching-authors.ts';
import type { Followers, Reputation } from './reputation.ts';
import { all, NEWEST_FIRST, type Selection, terms, withoutBanned } from './selection.ts';
import { MAX_HITS } from './sizes.ts';
import { listedBy, meeting, type Stage, scoredStage } from './text-query.ts';

/** A sample has this many times the hits that are wanted, and a few more. A second one may be longer. */
const SAMPLE = { factor: 2, spare: 20, longest: 1000 };

/** A condition's newest matches. Often they are all of them, or enough, and spare its tiers any further request. */
interface Sample {
  events: Buffer[];
  isWhole: boolean;
}

const newest = (query: Query): Stage => ({ query, sort: NEWEST_FIRST });
const writtenBy = (query: Query, authors: readonly string[]): Stage => newest(all([query, terms('pubkey', authors)]));

/** Profiles with equal numbers keep their order. */
function byFollowers(profiles: readonly Buffer[], followers: Followers): Buffer[] {
  return profiles
    .map((json) => ({ json, count: followers.of(pubkeyOf(json)) }))
    .filter(({ count }) => count > 0)
    .sort((a, b) => b.count - a.count)
    .map(({ json }) => json);
}

export interface TextSearchParts {
  fetcher: Fetcher;
  reputation: Reputation;
  selection: Selection;
  plan: SearchPlan;
  wanted: number;
  options: ReadOptions;
}

export class TextSearch {
  private readonly parts: TextSearchParts;
  /** What may appear only once in the result. */
  private readonly identity: { field: string; of(json: Buffer): string };
  private readonly maxBytes: number;
  private readonly events = new Map<string, Buffer>();
  private readonly samples = new Map<Condition, Sample>();

  constructor(parts: TextSearchParts) {
    this.parts = parts;
    this.identity = parts.plan.distinctAuthors ? { field: 'pubkey', of: pubkeyOf } : { field: 'id', of: idOf };
    this.maxBytes = parts.options.maxBytes ?? Number.POSITIVE_INFINITY;
  }

  /** The first `wanted` matches, and perhaps more. */
  async run(): Promise<Buffer[]> {
    for (const tier of this.parts.plan.tiers) if (!this.isDone()) await this.takeTier(tier);
    return [...this.events.values()];
  }

  private async takeTier({ condition, order }: Tier): Promise<void> {
    const sample = this.samples.get(condition);
    if (order === 'trusted') return this.takeTrusted(condition);
    if (order === 'followers') return this.takeFollowed(condition);
    if (order !== 'newest') return this.take(scoredStage(this.queryFor(condition), order, this.parts.options.now));
    this.add(sample?.events ?? []);
    if (!sample?.isWhole && !this.isDone()) await this.take(newest(this.queryFor(condition)));
  }

  private async takeTrusted(condition: Condition): Promise<void> {
    const trusted = await this.parts.reputation.trusted();
    if (trusted.size === 0) return;
    const isTrusted = (json: Buffer): boolean => trusted.has(pubkeyOf(json));
    const isSettledBy = ({ events, isWhole }: Sample): boolean => {
      this.add(events.filter(isTrusted));
      return isWhole || this.isDone();
    };
    const sample = await this.sampleOf(condition);
    if (isSettledBy(sample)) return;
    const query = this.queryFor(condition);
    // Listing authors visits every match, so a longer sample comes first if the trusted are common enough to fill it.
    const share = sample.events.filter(isTrusted).length / sample.events.length;
    const size = Math.ceil(sample.events.length + (SAMPLE.factor * this.missing) / share);
    if (size <= SAMPLE.longest && isSettledBy(await this.firstOf(newest(query), size))) return;
    const authors = await this.authorsOf(query).trusted(
      trusted,
      this.missing,
      Boolean(this.parts.plan.distinctAuthors),
    );
    if (authors.length > 0) await this.take(writtenBy(query, authors));
  }

  /** Only for profiles, of which an author has one. */
  private async takeFollowed(condition: Condition): Promise<void> {
    const followers = await this.parts.reputation.followers();
    if (followers.ranked.length === 0) return;
    const { events, isWhole } = await this.sampleOf(condition);
    if (isWhole) return this.add(byFollowers(events, followers));
    const query = this.queryFor(condition);
    const authors = await this.authorsOf(query).mostFollowed(followers, this.missing);
    if (authors.length === 0) return;
    // Only those with the fewest followers can be more than are wanted, and of those the newest are taken.
    const fewest = followers.of(authors.at(-1) as string);
    const certain = authors.length > this.missing ? authors.filter((key) => followers.of(key) > fewest) : authors;
    await this.takeProfiles(query, certain, followers);
    if (certain !== authors && !this.isDone()) await this.take(writtenBy(query, authors.slice(certain.length)));
  }

  /** `authors` are in the order of their followers. A fetch that `maxBytes` cuts short would lose the oldest instead. */
  private async takeProfiles(query: Query, authors: readonly string[], followers: Followers): Promise<void> {
    if (authors.length === 0 || this.isDone()) return;
    const profiles = await this.fetch(writtenBy(query, authors), authors.length);
    const counts = [...new Set(authors.map(followers.of))];
    if (lengthOf(profiles) <= this.maxBytes || counts.length === 1) return this.add(byFollowers(profiles, followers));
    const middle = authors.findIndex((key) => followers.of(key) === counts[counts.length >> 1]);
    await this.takeProfiles(query, authors.slice(0, middle), followers);
    await this.takeProfiles(query, authors.slice(middle), followers);
  }

  /** Adds as many of the stage's hits as are wanted. */
  private async take(stage: Stage): Promise<void> {
    if (!this.parts.plan.distinctAuthors) return this.add(await this.fetch(stage, this.missing, { endsInSpare: true }));
    // Collapsing visits every match, so it is left for when the first hits have too few authors.
    const { events, isWhole } = await this.firstOf(stage);
    this.add(events);
    if (!isWhole && !this.isDone()) this.add(await this.fetch(stage, this.missing, { collapse: { field: 'pubkey' } }));
  }

  private async sampleOf(condition: Condition): Promise<Sample> {
    const sample = this.samples.get(condition) ?? (await this.firstOf(newest(this.queryFor(condition))));
    this.samples.set(condition, sample);
    return sample;
  }

  private async firstOf(stage: Stage, wanted = SAMPLE.factor * this.missing + SAMPLE.spare): Promise<Sample> {
    const size = Math.min(wanted, MAX_HITS);
    const events = await this.fetch(stage, size);
    return { events, isWhole: events.length < size && lengthOf(events) <= this.maxBytes };
  }

  private fetch({ query, sort }: Stage, size: number, extra?: Partial<Search>): Promise<Buffer[]> {
    const { fetcher, selection, options } = this.parts;
    return fetcher.fetch({ filter: selection.filter, query: this.untaken(query), sort, size, ...extra }, options);
  }

  private authorsOf(query: Query): MatchingAuthors {
    const { fetcher, selection, options } = this.parts;
    const unbanned = withoutBanned(this.untaken(query), selection.filter, options.visibility);
    return new MatchingAuthors(fetcher.index, unbanned, options);
  }

  private queryFor(condition: Condition): Query {
    const { plan, selection, options } = this.parts;
    return listedBy(plan, meeting(selection.query, condition), options.now);
  }

  private untaken(query: Query): Query {
    return this.events.size > 0 ? all([query], [terms(this.identity.field, [...this.events.keys()])]) : query;
  }

  private add(found: readonly Buffer[]): void {
    const { events, identity } = this;
    for (const json of found) if (!events.has(identity.of(json))) events.set(identity.of(json), json);
  }

  private get missing(): number {
    return this.parts.wanted - this.events.size;
  }

  private isDone(): boolean {
    return this.missing <= 0 || lengthOf([...this.events.values()]) > this.maxBytes;
  }
}
