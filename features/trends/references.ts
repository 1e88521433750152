// Reads a window's events once and keeps who referred to what, and when.
import { setImmediate } from 'node:timers/promises';
import { monotonicNow } from '../../lib/clock.ts';
import { isHex, type NostrEvent, tagValues } from '../../lib/nostr/event.ts';
import { isReplaceable, Kind } from '../../lib/nostr/kinds.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { Visibility } from '../../lib/nostr/visibility.ts';
import { actorOf, targetOfTag } from '../../lib/search/engagement.ts';
import { type Zap, zapOf } from '../../lib/search/zaps.ts';
import type { Store } from '../../lib/store/store.ts';
import { isTrendsLabel } from './labels.ts';
import { linksOf } from './links.ts';
import type { TrendsRequest } from './request.ts';

/** The window is cut into this many equal parts. */
export const SERIES_LENGTH = 12;
const MAX_VALUE_LENGTH = 1000;
const REPORT = 1984;

export interface RunOptions {
  visibility: Visibility;
  now: number;
  /** A `monotonicNow()` value, past which the run is refused. */
  deadline?: number;
  /** The most memory that the counts may take, roughly, in bytes. */
  memory?: number;
  signal?: AbortSignal;
  /** Where this is set, only such keys' references count. */
  isTrusted?: (pubkey: string) => boolean;
}

export function checkDeadline({ deadline, signal }: RunOptions): void {
  signal?.throwIfAborted();
  if (deadline !== undefined && monotonicNow() > deadline) {
    throw new Refusal('error', 'the trends took too long; choose a shorter window');
  }
}

/** Lists are published again whole with each change, and a deletion or a report is no sign of interest. */
function countsByDefault(event: NostrEvent): boolean {
  // Published trends would keep themselves alive.
  if (isTrendsLabel(event)) return false;
  const { kind } = event;
  const isSet = kind >= 30000 && kind <= 30007;
  return !(isReplaceable(kind) || isSet || kind === Kind.Deletion || kind === Kind.Vanish || kind === REPORT);
}

function subjectsOf(wanted: TrendsRequest['tag'], event: NostrEvent): string[] {
  if (wanted === 'e') return event.tags.flatMap((tag) => targetOfTag(tag) ?? []);
  if (wanted === 'r') return linksOf(event);
  const values = tagValues(event, wanted).map((value) => value.trim());
  if (wanted === 'p') return values.filter((value) => isHex(value, 64));
  return values.flatMap((value) => value.replace(/^#/, '').toLowerCase().normalize('NFC') || []);
}

/** Referring events are numbered in the order read. */
export class References {
  /** For each id, address or tag value, the events that refer to it, each once. */
  readonly referrers = new Map<string, number[]>();
  private readonly actorNumbers = new Map<string, number>();
  private readonly zapRequests = new Set<string>();
  /** By referring event. */
  private readonly actors: number[] = [];
  private readonly parts: number[] = [];
  private readonly request: TrendsRequest;
  private readonly counts: (actor: string) => boolean;
  /** An estimate of the memory taken. */
  bytes = 0;

  constructor(request: TrendsRequest, counts: (actor: string) => boolean) {
    this.counts = counts;
    this.request = request;
  }

  get eventCount(): number {
    return this.actors.length;
  }

  add(event: NostrEvent): void {
    const { tag: wanted, since, until } = this.request;
    const actor = actorOf(event);
    if (actor === undefined || !this.counts(actor)) return;
    const zap = zapOf(event);
    if (zap && !this.admitZap(zap)) return;
    const number = this.actors.length;
    let refers = false;
    for (const value of subjectsOf(wanted, event)) {
      if (value.length > MAX_VALUE_LENGTH) continue;
      refers = true;
      const referrers = this.referrers.get(value);
      if (!referrers) this.referrers.set(value, [number]);
      else if (referrers.at(-1) !== number) referrers.push(number);
      this.bytes += referrers ? 16 : 250 + value.length;
    }
    if (!refers) return;
    let actorNumber = this.actorNumbers.get(actor);
    if (actorNumber === undefined) {
      actorNumber = this.actorNumbers.size;
      this.actorNumbers.set(actor, actorNumber);
      this.bytes += 140;
    }
    this.actors.push(actorNumber);
    this.parts.push(Math.floor((((zap?.madeAt ?? event.created_at) - since) * SERIES_LENGTH) / (until - since + 1)));
    this.bytes += 24;
  }

  /** Counts the references to `from` as references to `to`. An event that has both counts once. */
  merge(from: string, to: string): void {
    const both = new Set([...(this.referrers.get(from) ?? []), ...(this.referrers.get(to) ?? [])]);
    this.referrers.delete(from);
    this.referrers.set(to, [...both]);
  }

  authorsAmong(referrers: readonly number[]): number {
    return referrers.length === 1 ? 1 : new Set(referrers.map((number) => this.actors[number])).size;
  }

  seriesOf(referrers: readonly number[]): number[] {
    const series = new Array<number>(SERIES_LENGTH).fill(0);
    for (const number of referrers) {
      const part = this.parts[number] ?? 0;
      series[part] = (series[part] ?? 0) + 1;
    }
    return series;
  }

  /** A zap's sender vouches only for its recipient and its target, once, and at the time of its request. */
  private admitZap({ request, madeAt }: Zap): boolean {
    const { tag, since } = this.request;
    if ((tag !== 'e' && tag !== 'p') || madeAt < since || this.zapRequests.has(request)) return false;
    this.zapRequests.add(request);
    this.bytes += 140;
    return true;
  }
}

export async function readReferences(
  store: Pick<Store, 'scan'>,
  request: TrendsRequest,
  options: RunOptions,
): Promise<References> {
  const { visibility, now, memory = 2 ** 30, isTrusted = () => true } = options;
  const { since, until, sourceKinds: kinds } = request;
  const references = new References(request, (actor) => !visibility.bannedAuthors.has(actor) && isTrusted(actor));
  for await (const page of store.scan(
    { since, until, ...(kinds && { kinds }) },
    { visibility, now, order: 'newest' },
  )) {
    for (const json of page) {
      if (request.tag !== 'r' && json.includes('"tags":[],')) continue;
      const event = JSON.parse(json) as NostrEvent;
      if (kinds || countsByDefault(event)) references.add(event);
    }
    if (references.bytes > memory) {
      throw new Refusal('error', 'the window has too many references to count; choose a shorter one or fewer kinds');
    }
    checkDeadline(options);
    // SQLite's pages come without a wait, and a validator has other queries to answer.
    await setImmediate();
  }
  return references;
}
