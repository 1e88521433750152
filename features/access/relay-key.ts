// The relay's own key, which a validator makes on the first start.
import { hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Source } from '../../lib/bus/messages.ts';
import { type NostrEvent, parseEvent } from '../../lib/nostr/event.ts';
import { pause } from '../../lib/retry.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import type { StateStore } from '../../lib/store/store.ts';
import { accessOf } from './replica.ts';

/** Not one of the tables, so the key never reaches a gateway. */
export const SECRETS = 'access.secrets';
export const KEY = 'relayKey';
const EVENTS_IN_FLIGHT = 100;

export type Draft = Pick<NostrEvent, 'kind' | 'tags' | 'created_at'>;

export async function readKey(state: StateStore): Promise<Buffer> {
  const hex = await state.get<string>(SECRETS, KEY);
  if (hex === undefined) throw new Error('the relay key is missing from the store');
  return Buffer.from(hex, 'hex');
}

export async function signWithRelayKey(state: StateStore, drafts: readonly Draft[]): Promise<NostrEvent[]> {
  // Most relays never sign, so the library stays out of their memory. It is several times quicker than nostr-tools.
  const [{ signSchnorr, xOnlyPointFromScalar }, key] = await Promise.all([import('tiny-secp256k1'), readKey(state)]);
  const pubkey = Buffer.from(xOnlyPointFromScalar(key)).toString('hex');
  const events: NostrEvent[] = [];
  for (const { created_at, kind, tags } of drafts) {
    const id = hash('sha256', JSON.stringify([0, pubkey, created_at, kind, tags, '']));
    const sig = Buffer.from(signSchnorr(Buffer.from(id, 'hex'), key, randomBytes(32))).toString('hex');
    events.push(parseEvent({ id, pubkey, created_at, kind, tags, content: '', sig }));
    // A signature takes up to a millisecond.
    await nextTurn();
  }
  return events;
}

/** Waits until the key has been made. */
export async function relayPubkeyOf(context: StoreContext, signal: AbortSignal): Promise<string> {
  const { rules } = await accessOf(context);
  for (; ; await pause(100, signal)) {
    signal.throwIfAborted();
    const pubkey = rules.tables.meta.get('self');
    if (pubkey) return pubkey;
  }
}

/** Signs and stores the events, and sends them live. Rejects if one is refused, or as soon as the signal aborts. */
export async function publishAsRelay(
  context: StoreContext,
  drafts: readonly Draft[],
  signal: AbortSignal,
): Promise<void> {
  const source: Source = { origin: 'relay', address: '', keys: [], relayUrl: context.config.RELAY_URL ?? '' };
  const finished = new AbortController();
  // The validators stop before the storage workers, so no answer may come.
  const aborted = once(signal, 'abort', { signal: finished.signal }).catch(() => {});
  try {
    for (let start = 0; start < drafts.length; start += EVENTS_IN_FLIGHT) {
      const events = await signWithRelayKey(context.store.state, drafts.slice(start, start + EVENTS_IN_FLIGHT));
      signal.throwIfAborted();
      const answers = Promise.all(events.map((event) => context.requester.submit(event, source)));
      await Promise.race([answers, aborted]);
      signal.throwIfAborted();
      for (const { accepted, reason } of await answers) if (!accepted) throw new Error(reason);
    }
  } finally {
    finished.abort();
  }
}
