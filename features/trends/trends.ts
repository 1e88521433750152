// The most referenced events, hashtags, people or links of a period.
import { isHex, type NostrEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { addressOf, parseAddress } from '../../lib/nostr/lifecycle.ts';
import { isVisible, type Visibility } from '../../lib/nostr/visibility.ts';
import { readableOf } from '../../lib/search/readable.ts';
import { batchesOf, lookUp, type Reader, versionsAt } from './look-up.ts';
import { type References, type RunOptions, readReferences } from './references.ts';
import { findReposted } from './reposts.ts';
import type { TrendsRequest } from './request.ts';

export interface Trend {
  rank: number;
  /** An event's id (or its address, where no version is stored), a hashtag, a public key or a link. */
  value: string;
  /** Referring events. */
  references: number;
  /** Their distinct authors. */
  authors: number;
  /** References in each twelfth of the window, oldest first. */
  series: number[];
  /** The event, or a person's profile. Absent where it is not known or `eventData` is off. */
  event?: NostrEvent;
  /** The event is not stored, and comes from a repost. */
  fromRepost?: boolean;
  /** What the profile of the event's author calls them. */
  name?: string;
}

export interface TrendsReport extends TrendsRequest {
  /** Only trusted keys' references count. */
  trusted?: true;
  /** How many events of the window refer to anything. */
  referringEvents: number;
  trends: Trend[];
}

type Candidate = Pick<Trend, 'value' | 'references' | 'authors' | 'event' | 'fromRepost'>;

/** An article is referred to by address, by id or by both, and is one trend. */
async function mergeAddresses(store: Reader, references: References, options: RunOptions): Promise<void> {
  for await (const event of versionsAt(store, [...references.referrers.keys()], options)) {
    const address = addressOf(event) ?? '';
    if (references.referrers.has(address)) references.merge(address, event.id);
  }
}

function rank(references: References, { by }: TrendsRequest): Candidate[] {
  const other = by === 'authors' ? 'references' : 'authors';
  const candidates: Candidate[] = [];
  for (const [value, referrers] of references.referrers) {
    candidates.push({ value, references: referrers.length, authors: references.authorsAmong(referrers) });
  }
  return candidates.sort((a, b) => b[by] - a[by] || b[other] - a[other] || (a.value < b.value ? -1 : 1));
}

function isListed({ value, event }: Candidate, { targetKinds }: TrendsRequest, visibility: Visibility): boolean {
  const known = event ?? parseAddress(value);
  if (targetKinds && !(known && targetKinds.includes(known.kind))) return false;
  if (event) return isVisible(event, visibility);
  if (!known) return !visibility.bannedIds.has(value);
  return !visibility.bannedAuthors.has(known.pubkey) && !visibility.privateKinds.includes(known.kind);
}

/** Goes down the ranking until `limit` events pass, so that what is left out uses up no place. */
async function pickEvents(
  store: Reader,
  ranking: Candidate[],
  request: TrendsRequest,
  options: RunOptions,
): Promise<Candidate[]> {
  const picked: Candidate[] = [];
  for (const batch of batchesOf(ranking)) {
    const byId = new Map(batch.filter(({ value }) => isHex(value, 64)).map((row) => [row.value, row]));
    const filter: Filter = { ids: [...byId.keys()], ...(request.targetKinds && { kinds: request.targetKinds }) };
    for await (const event of lookUp(store, filter, options)) Object.assign(byId.get(event.id) ?? {}, { event });
    const missing = [...byId.values()].flatMap(({ value, event }) => (event ? [] : value));
    for (const event of await findReposted(store, missing, options)) {
      Object.assign(byId.get(event.id) ?? {}, { event, fromRepost: true });
    }
    picked.push(...batch.filter((candidate) => isListed(candidate, request, options.visibility)));
    if (picked.length >= request.limit) break;
  }
  return picked;
}

async function addProfiles(store: Reader, trends: Trend[], request: TrendsRequest, options: RunOptions): Promise<void> {
  const personOf = (trend: Trend): string | undefined => (request.tag === 'p' ? trend.value : trend.event?.pubkey);
  const profiles = new Map<string, NostrEvent>();
  for (const authors of batchesOf([...new Set(trends.flatMap((trend) => personOf(trend) ?? []))])) {
    for await (const profile of lookUp(store, { kinds: [Kind.Profile], authors }, options)) {
      if (isVisible(profile, options.visibility)) profiles.set(profile.pubkey, profile);
    }
  }
  for (const trend of trends) {
    const profile = profiles.get(personOf(trend) ?? '');
    if (!profile) continue;
    if (request.tag === 'p') trend.event = profile;
    trend.name = readableOf(profile).headings[0];
  }
}

/** Counts exactly, in either store. What `options.visibility` hides neither counts nor is listed. */
export async function findTrends(store: Reader, request: TrendsRequest, options: RunOptions): Promise<TrendsReport> {
  const references = await readReferences(store, request, options);
  if (request.tag === 'e') await mergeAddresses(store, references, options);
  let ranking = rank(references, request);
  if (request.tag === 'e') ranking = await pickEvents(store, ranking, request, options);
  if (request.tag === 'p') ranking = ranking.filter(({ value }) => !options.visibility.bannedAuthors.has(value));

  const trends = ranking.slice(0, request.limit).map(
    ({ event, fromRepost, ...counts }, index): Trend => ({
      rank: index + 1,
      ...counts,
      series: references.seriesOf(references.referrers.get(counts.value) ?? []),
      ...(request.eventData && event && { event }),
      ...(request.eventData && fromRepost && { fromRepost }),
    }),
  );
  if (request.eventData) await addProfiles(store, trends, request, options);
  return { ...request, ...(options.isTrusted && { trusted: true }), referringEvents: references.eventCount, trends };
}
