// Who engages with what.
import { isHex, type NostrEvent } from '../nostr/event.ts';
import { addressOf, parseAddress } from '../nostr/lifecycle.ts';
import { ZAP_RECEIPT, zapOf } from './zaps.ts';

const REACTION = 7;
/** Replies and quotes, reposts, reactions, comments and zap receipts. */
export const ENGAGEMENT_KINDS: readonly number[] = [1, 6, REACTION, 16, 1111, ZAP_RECEIPT];

/** An event that names more targets engages with the last this many. */
export const MAX_TARGETS = 100;

/** Of one key's votes on an event, the highest counts. */
export const Vote = { None: 0, Up: 1, Down: 2 } as const;
export type Vote = (typeof Vote)[keyof typeof Vote];

export interface Engagement {
  /** An event's id, or an address as `addressOf` spells it, which may be long. */
  target: string;
  engager: string;
  vote: Vote;
  /** For an address, when the engagement was made, which may be before the stored version was. */
  madeAt?: number;
  /** `wallet` signed the receipt. */
  zap?: { wallet: string; request: string; sats: number };
}

/** Whose engagement counts. A banned key's never does. If any key is trusted, only those keys' does. */
export interface Standing {
  banned: ReadonlySet<string>;
  trusted: ReadonlySet<string>;
}

export interface Tally {
  engagers: number;
  up: number;
  down: number;
  /** Engagers, of whom one that came before this version of the event is worth half for each day before. Rounded. */
  hot: number;
  /** Engagers that came since this version. */
  rising: number;
  /** Sats. */
  zapped: number;
}

/** The id or address that an `e`, `q` or `a` tag refers to. */
export function targetOfTag(tag: readonly string[]): string | undefined {
  const [name, value] = tag;
  if (value === undefined) return undefined;
  if ((name === 'e' || name === 'q') && isHex(value, 64)) return value;
  return name === 'a' || name === 'q' ? parseAddress(value)?.address : undefined;
}

/** The key that acts through an event. For a zap receipt that is the sender, and nobody if the zap does not count. */
export function actorOf(event: NostrEvent): string | undefined {
  return event.kind === ZAP_RECEIPT ? zapOf(event)?.sender : event.pubkey;
}

/** One entry for each target. It may be the engager's own event: `tallyOf` leaves those out. */
export function engagementsOf(event: NostrEvent): Engagement[] {
  if (event.tags.length === 0 || !ENGAGEMENT_KINDS.includes(event.kind)) return [];
  const engager = actorOf(event);
  if (engager === undefined) return [];
  const paid = zapOf(event);
  const zap = paid && { wallet: event.pubkey, request: paid.request, sats: paid.sats };
  const isDown = event.kind === REACTION && (event.content === '-' || event.content.startsWith('👎'));
  const vote = event.kind !== REACTION ? Vote.None : isDown ? Vote.Down : Vote.Up;
  const engagements: Engagement[] = [];
  // NIP-25: a reaction is to its last `e` and its last `a`. Earlier ones name the thread.
  const voted = { e: false, a: false };
  for (let index = event.tags.length - 1; index >= 0 && engagements.length < MAX_TARGETS; index--) {
    const tag = event.tags[index] as string[];
    const target = targetOfTag(tag);
    if (target === undefined) continue;
    const name = tag[0];
    const isVote = (name === 'e' || name === 'a') && !voted[name];
    if (isVote) voted[name] = true;
    const known = engagements.find((engagement) => engagement.target === target);
    const madeAt = isHex(target, 64) ? undefined : (paid?.madeAt ?? event.created_at);
    if (!known) engagements.push({ target, engager, vote: isVote ? vote : Vote.None, madeAt, zap });
    else if (isVote) known.vote = vote;
  }
  return engagements;
}

/** The targets under which an event is engaged with: its id, and its address if it has one. */
export function targetsOf(event: Pick<NostrEvent, 'id' | 'kind' | 'pubkey' | 'tags'>): string[] {
  const address = addressOf(event);
  return address === undefined ? [event.id] : [event.id, address];
}

function counts({ engager, zap }: Engagement, { banned, trusted }: Standing): boolean {
  return !banned.has(engager) && !(zap && banned.has(zap.wallet)) && (trusted.size === 0 || trusted.has(engager));
}

/** Counts the stored engagements with all of an event's `targetsOf`. Each key counts once, and the author never. */
export function tallyOf(
  event: Pick<NostrEvent, 'pubkey' | 'created_at'>,
  engagements: Iterable<Engagement>,
  standing: Standing,
): Tally {
  /** `lead` is the seconds by which a key's latest engagement came before the event. */
  const engagers = new Map<string, { vote: number; lead: number }>();
  const payments = new Map<string, number>();
  for (const engagement of engagements) {
    const { engager, vote, madeAt = event.created_at, zap } = engagement;
    if (engager === event.pubkey || !counts(engagement, standing)) continue;
    const lead = Math.max(event.created_at - madeAt, 0);
    const known = engagers.get(engager) ?? { vote, lead };
    engagers.set(engager, { vote: Math.max(vote, known.vote), lead: Math.min(lead, known.lead) });
    // Anyone can copy a request into another receipt, so it counts once, with its lowest amount.
    if (zap) payments.set(zap.request, Math.min(zap.sats, payments.get(zap.request) ?? zap.sats));
  }
  const tally: Tally = { engagers: engagers.size, up: 0, down: 0, hot: 0, rising: 0, zapped: 0 };
  for (const { vote, lead } of engagers.values()) {
    if (vote === Vote.Up) tally.up++;
    else if (vote === Vote.Down) tally.down++;
    tally.hot += 0.5 ** (lead / 86400);
    if (lead === 0) tally.rising++;
  }
  for (const sats of payments.values()) tally.zapped += sats;
  return { ...tally, hot: Math.round(tally.hot) };
}
