// A vote is one engagement, such as a reply or a like, written as the term `<target> <vote><engager>`. An aggregation
// of these terms lists a target's distinct engagers. A vote on an address, or a zap, has one more part in the middle:
// `<time>,<wallet>,<request>,<sats>`, of which a vote on an id leaves the time empty.
import type { NostrEvent } from '../../nostr/event.ts';
import { type Engagement, engagementsOf, type Vote } from '../../search/engagement.ts';
import { digest } from '../digest.ts';
import { addressSlot } from './slot-name.ts';

const ENGAGER_LENGTH = 16;
const REQUEST_LENGTH = 16;

/** An id stands for itself, and an address is named by its slot's key. */
export function targetTerm(target: string): string {
  return target.includes(':') ? addressSlot(target).key : target;
}

export function isIdTerm(term: string): boolean {
  return term.length === 64;
}

export function engagerTerm(pubkey: string): string {
  return digest(pubkey).slice(0, ENGAGER_LENGTH);
}

function voteOf({ target, engager, vote, madeAt, zap }: Engagement): string {
  const payment = zap ? [engagerTerm(zap.wallet), zap.request.slice(-REQUEST_LENGTH), zap.sats] : [];
  const details = [madeAt, ...payment].join();
  return `${targetTerm(target)} ${details && `${details} `}${vote}${engagerTerm(engager)}`;
}

export function votesOf(event: NostrEvent): string[] {
  return engagementsOf(event).map(voteOf);
}

export function targetOfVote(vote: string): string {
  return vote.slice(0, vote.indexOf(' '));
}

/** The result's target and keys are as `targetTerm` and `engagerTerm` give them. */
export function parseVote(vote: string): Engagement {
  const target = targetOfVote(vote);
  const [time, wallet, request = '', sats] = vote.slice(target.length + 1, -ENGAGER_LENGTH - 2).split(',');
  return {
    target,
    engager: vote.slice(-ENGAGER_LENGTH),
    vote: Number(vote.at(-ENGAGER_LENGTH - 1)) as Vote,
    madeAt: time ? Number(time) : undefined,
    zap: wallet ? { wallet, request, sats: Number(sats) } : undefined,
  };
}
