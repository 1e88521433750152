// A relay leaves private events out of a wide query, and of NIP-77, without a word. It shows that it does so, and sends
// its challenge, only when it is asked for them by kind.
import type { Peer } from '../../lib/client/peer.ts';
import { PeerRefusal, PeerTimeout } from '../../lib/client/peer-connection.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { isEphemeral, Kind } from '../../lib/nostr/kinds.ts';
import { isTransient } from '../../lib/retry.ts';

/** Private on most relays that have any. */
const USUALLY_PRIVATE = [4, Kind.GiftWrap];

export interface Withholding {
  /** For the operator. */
  notice: string;
  /** The filter asks for these events by kind, or the key was refused. */
  isFailure: boolean;
}

/** What to tell an operator whose request the peer refused for want of AUTH. */
function adviceFor({ auth, name }: Peer): string {
  if (!auth) return 'Set SYNC_SECRET_KEY or SYNC_KEY_FILE to answer AUTH.';
  if (!auth.answer) return `${name} sent no AUTH challenge.`;
  return auth.answer.accepted ? 'It wants another key.' : `It refused the AUTH: ${auth.answer.reason}`;
}

export function uploadRefusalBy(peer: Peer, reason: string): string {
  return `${peer.name} refuses the events that are sent to it (${reason}). ${adviceFor(peer)}`;
}

/** The peer's refusal of these kinds, or its word that AUTH could bring more. Undefined if it gave neither. */
async function objectionTo(peer: Peer, filter: Filter, kinds: number[]): Promise<string | undefined> {
  const { search: _, ...conditions } = filter;
  try {
    const { wantsAuth } = await peer.query({ ...conditions, kinds, limit: 1 });
    await peer.auth?.settled();
    return wantsAuth ? 'its EOSE has the hint "auth"' : undefined;
  } catch (error) {
    // A relay from before CLOSED refuses with a NOTICE alone.
    if (error instanceof PeerTimeout) return /its last notice: (.*(auth|restricted).*)/is.exec(error.message)?.[1];
    if (!(error instanceof PeerRefusal) || isTransient(error.reason)) throw error;
    // Any other refusal, such as of a kind that the peer does not store, hides nothing.
    return /^(ERROR: )?(auth-required|restricted):/.test(error.reason) ? error.reason : undefined;
  }
}

/**
 * Has the connection authenticated, if it has a key and the peer guards any of the filter's matches. Tells what the
 * peer will still keep back. `ownPrivateKinds` are likely to be private there too.
 */
export async function unlockPrivateEvents(
  peer: Peer,
  filter: Filter,
  ownPrivateKinds: readonly number[],
): Promise<Withholding | undefined> {
  const likely = [...new Set([...USUALLY_PRIVATE, ...ownPrivateKinds])];
  const groups = filter.kinds
    ? [filter.kinds.filter((kind) => likely.includes(kind)), filter.kinds.filter((kind) => !likely.includes(kind))]
    : // A relay refuses a list only if all of its kinds are private there.
      [USUALLY_PRIVATE, likely.filter((kind) => !USUALLY_PRIVATE.includes(kind) && !isEphemeral(kind))];
  for (const kinds of groups.filter((group) => group.length > 0)) {
    const objection = await objectionTo(peer, filter, kinds);
    const answer = peer.auth?.answer;
    const what = `private events of kind ${kinds.slice(0, 10).join(', ')}${kinds.length > 10 ? ', …' : ''}`;
    if (answer?.accepted && !objection?.includes('restricted:')) {
      // Not every relay hints at what it keeps from a key that it has accepted.
      const notice = `${peer.name} accepted the key. It may keep back ${what} that are neither from nor to that key.`;
      return { notice, isFailure: false };
    }
    if (objection === undefined) continue;
    return {
      notice: `${peer.name} keeps back any ${what} (${objection}), so they are not copied. ${adviceFor(peer)}`,
      isFailure: filter.kinds !== undefined || peer.auth !== undefined,
    };
  }
  return undefined;
}
