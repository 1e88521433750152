// A vote is one engagement, such as a reply or a like, written as the term `<target> <vote><engager>`. An aggregation
// of these terms lists a target's distinct engagers.
import type { NostrEvent } from '../../nostr/event.ts';
import { type Engagement, engagementsOf, type Vote } from '../../search/engagement.ts';
import { addressSlot, digest } from './slot-name.ts';

const ENGAGER_LENGTH = 16;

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

export function votesOf(event: NostrEvent): string[] {
  return engagementsOf(event).map(
    ({ target, engager, vote }) => `${targetTerm(target)} ${vote}${engagerTerm(engager)}`,
  );
}

export function targetOfVote(vote: string): string {
  return vote.slice(0, -ENGAGER_LENGTH - 2);
}

/** The result's target and engager are as `targetTerm` and `engagerTerm` give them. */
export function parseVote(vote: string): Engagement {
  return {
    target: targetOfVote(vote),
    engager: vote.slice(-ENGAGER_LENGTH),
    vote: Number(vote.at(-ENGAGER_LENGTH - 1)) as Vote,
  };
}
