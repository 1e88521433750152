import type { Peer } from '../../../lib/client/peer.ts';
import { PeerError, PeerRefusal, PeerTimeout, reasonOf } from '../../../lib/client/peer-connection.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import type { ItemSet } from './item-set.ts';
import { advance, initiate, type Round } from './reconcile.ts';

/** The peer does not speak NIP-77. The message says how that showed. */
export class NoNegentropy extends Error {}
/** The filter matches more than the peer will reconcile at once. */
export class TooManyEvents extends Error {}

// NIP-01 has no answer to an unknown message, so relays say it in a NOTICE, say nothing, or hang up.
const COMPLAINT = /neg|unknown|unsupported|unrecogni|invalid|error|bad |pars|disabled|not support/i;
const TOO_MANY = /^blocked:.*\btoo (big|large|many)|^RESULTS_TOO_BIG/i;

/** Reconciles with a peer, and yields what each round finds. `isKnown` says that it has spoken NIP-77 before. */
export async function* roundsWith(peer: Peer, filter: Filter, items: ItemSet, isKnown: boolean): AsyncGenerator<Round> {
  const id = peer.nextId();
  let mayLackIt = !isKnown;
  const listen = ([verb, text, payload]: unknown[]): Round | undefined => {
    if (verb === 'NOTICE' && mayLackIt && COMPLAINT.test(reasonOf(text))) throw new NoNegentropy(reasonOf(text));
    return verb === 'NEG-MSG' ? advance(items, payload) : undefined;
  };
  try {
    for (let message: unknown[] = ['NEG-OPEN', id, filter, initiate(items)]; ; ) {
      const round = await peer.exchange(id, JSON.stringify(message), listen);
      mayLackIt = false;
      if (round.next === undefined) peer.send('NEG-CLOSE', id);
      yield round;
      if (round.next === undefined) return;
      message = ['NEG-MSG', id, round.next];
    }
  } catch (error) {
    if (error instanceof PeerRefusal && TOO_MANY.test(error.reason)) throw new TooManyEvents();
    if (error instanceof PeerTimeout && mayLackIt) throw new NoNegentropy('no answer');
    if (error instanceof PeerError && mayLackIt) throw new NoNegentropy('it hung up');
    if (!(error instanceof Refusal)) throw error;
    throw mayLackIt ? new NoNegentropy(error.message) : new PeerError(`${peer.name}: ${error.message}`);
  }
}
