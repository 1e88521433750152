// How an event counts against its author. Anyone can send an author's events, and only AUTH shows who did.
import type { Source } from '../bus/source.ts';
import { type NostrEvent, nowInSeconds } from '../nostr/event.ts';
import { isEphemeral } from '../nostr/kinds.ts';
import { networkOf } from './addresses.ts';

export interface Buckets {
  /** False, at no cost, if the key is over its limit. A `receipt` names what is paid for. */
  take(key: string, cost?: number, receipt?: number): boolean;
  /** Whether this was paid for lately, on any worker that has said so. */
  hasReceipt(receipt: number): boolean;
}

/** Who used up the allowance that refused an event. */
export type Overrun =
  /** This sender, with the author's new events. */
  | 'sender'
  /** This sender, with old or repeated events, which say nothing of how their author behaves. */
  | 'copies'
  /** All who send the author's events without AUTH, so this sender may be blameless. */
  | 'others';

/** Ends a reason that would not apply to the author's authenticated connection. It brings the client a challenge. */
export const OR_AUTHENTICATE = 'or authenticate as the author';

const FRESH_SECONDS = 120;
/** Anyone has plenty of an author's old events, so it takes this many addresses to use up their allowance. */
const COPYING_ADDRESSES = 8;

export function isSentByAuthor(event: NostrEvent, source: Source): boolean {
  return source.keys.includes(event.pubkey);
}

export function isFresh(event: NostrEvent): boolean {
  return Math.abs(nowInSeconds() - event.created_at) <= FRESH_SECONDS;
}

/** An even number of 53 bits. It comes from the id's end, since proof of work makes the starts alike. */
function receiptOf({ id }: NostrEvent): number {
  return 2 * Number.parseInt(id.slice(-13), 16);
}

/**
 * Charges an event once, however often and wherever it arrives. An authenticated author has an allowance that nobody
 * else can touch. Returns undefined where the event is within the limit.
 */
export function chargeAuthor(buckets: Buckets, event: NostrEvent, source: Source): Overrun | undefined {
  const { pubkey } = event;
  const receipt = receiptOf(event);
  const isRepeat = buckets.hasReceipt(receipt);
  // A stored event's repeat does nothing, but an ephemeral one is sent to subscribers again.
  if (isRepeat && !isEphemeral(event.kind)) return undefined;
  const newReceipt = isRepeat ? undefined : receipt;
  if (isSentByAuthor(event, source)) return buckets.take(pubkey, 1, newReceipt) ? undefined : 'sender';

  const sender = `${pubkey} ${networkOf(source.address)}`;
  if (isRepeat || !isFresh(event)) {
    if (!buckets.take(`${sender} copies`)) return 'copies';
    return buckets.take(`${pubkey} copies`, 1 / COPYING_ADDRESSES, newReceipt) ? undefined : 'others';
  }
  const senderReceipt = receipt + 1;
  if (!buckets.hasReceipt(senderReceipt) && !buckets.take(sender, 1, senderReceipt)) return 'sender';
  return buckets.take(`${pubkey} anyone`, 1, receipt) ? undefined : 'others';
}
