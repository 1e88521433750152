import { pagesOf } from '../../../lib/client/paging.ts';
import { Peer } from '../../../lib/client/peer.ts';
import { nameOfPeer } from '../../../lib/client/peer-connection.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { idOfJson, type NostrEvent } from '../../../lib/nostr/event.ts';
import { isSameRelay } from '../../../lib/nostr/relay-url.ts';
import { pause } from '../../../lib/retry.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { intakeOf } from '../intake.ts';
import { Pump, Tally } from '../pump.ts';

const MAX_RELAYS = 5;
const PAGE_SIZE = 200;
const MAX_PAGE_BYTES = 16 * 1024 * 1024;

/** NIP-65: the relays that the author writes to, other than this one. */
export function writeRelaysOf(list: Pick<NostrEvent, 'tags'>, ...ownUrls: string[]): string[] {
  const urls: string[] = [];
  for (const [name, value = '', marker] of list.tags) {
    if (name !== 'r' || marker === 'read' || !/^wss?:\/\//i.test(value) || !URL.canParse(value)) continue;
    const url = nameOfPeer(value);
    if (![...ownUrls, ...urls].some((known) => isSameRelay(known, url)) && urls.push(url) === MAX_RELAYS) break;
  }
  return urls;
}

/** Resolves to the outcomes, and to whether any relay was read to the end. */
export async function fetchHistory(
  context: StoreContext,
  pubkey: string,
  urls: string[],
  stopping: AbortSignal,
): Promise<{ tally: Tally; isRead: boolean }> {
  const { config, requester, log } = context;
  const { BACKFILL_KINDS, BACKFILL_MAX_EVENTS, BACKFILL_RATE, PEER_TIMEOUT } = config;
  const taken = new Set<string>();
  const tally = new Tally();

  const readRelay = async (url: string, signal: AbortSignal): Promise<void> => {
    const publicOnly = !config.BACKFILL_PRIVATE_ADDRESSES;
    const timeout = PEER_TIMEOUT * 1000;
    const peer = await Peer.connect(url, { timeout, publicOnly, signal, maxPageBytes: MAX_PAGE_BYTES });
    const write = intakeOf(requester, config, { origin: 'backfill', address: url });
    const pump = new Pump({ write, window: PAGE_SIZE, signal });
    const filter = { authors: [pubkey], kinds: BACKFILL_KINDS, limit: BACKFILL_MAX_EVENTS };
    let dueAt = 0;
    try {
      for await (const page of pagesOf(filter, { query: (part) => peer.query(part), pageSize: PAGE_SIZE })) {
        dueAt = Math.max(dueAt, monotonicNow());
        for (const json of page) {
          if (taken.size >= BACKFILL_MAX_EVENTS) return;
          if (taken.has(idOfJson(json))) continue;
          dueAt += 1000 / BACKFILL_RATE;
          if (dueAt > monotonicNow()) await pause(dueAt - monotonicNow(), signal);
          signal.throwIfAborted();
          taken.add(idOfJson(json));
          await pump.add(json, (outcome) => {
            tally.add(outcome);
            // A forged copy must not shut out the real event on the next relay.
            if (outcome === 'invalid' || outcome === 'failed') taken.delete(idOfJson(json));
          });
        }
      }
    } finally {
      peer.close();
      await pump.drain();
    }
  };

  let isRead = false;
  for (const url of urls) {
    if (taken.size >= BACKFILL_MAX_EVENTS) break;
    // A relay that drips its answers must not hold up the authors who are waiting.
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const deadline = setTimeout(end, (BACKFILL_MAX_EVENTS / BACKFILL_RATE + 2 * PEER_TIMEOUT) * 1000);
    stopping.addEventListener('abort', end);
    try {
      await readRelay(url, ending.signal);
      isRead = true;
    } catch (error) {
      log.info({ pubkey, peer: url, cause: (error as Error).message }, 'backfill skipped a relay');
    } finally {
      clearTimeout(deadline);
      stopping.removeEventListener('abort', end);
    }
    stopping.throwIfAborted();
  }
  return { tally, isRead };
}
