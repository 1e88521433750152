import { isIntegerIn, isObject } from '../nostr/event.ts';

/** What we use of another relay's NIP-11 document. */
export interface PeerInformation {
  nips: number[];
  /** Its numeric limits, by their NIP-11 names. */
  limits: Record<string, number | undefined>;
}

const TIMEOUT = 2000;
const MAX_BYTES = 256 * 1024;

/** Undefined where the relay serves no usable document. Only for URLs that the operator chose. */
export async function fetchInformation(url: string): Promise<PeerInformation | undefined> {
  try {
    const address = new URL(url.replace(/^ws/i, 'http'));
    const headers = new Headers({ Accept: 'application/nostr+json' });
    if (address.username) headers.set('Authorization', `Basic ${btoa(`${address.username}:${address.password}`)}`);
    address.username = address.password = '';
    const response = await fetch(address, { headers, redirect: 'error', signal: AbortSignal.timeout(TIMEOUT) });
    let body = Buffer.alloc(0);
    for await (const chunk of response.body ?? []) {
      body = Buffer.concat([body, chunk]);
      if (body.length > MAX_BYTES) return undefined;
    }
    const { supported_nips: nips, limitation } = JSON.parse(body.toString());
    if (!response.ok) return undefined;
    const limits = Object.entries(isObject(limitation) ? limitation : {});
    return {
      nips: Array.isArray(nips) ? nips.map(Number) : [],
      limits: Object.fromEntries(
        limits.filter((entry): entry is [string, number] => isIntegerIn(entry[1], 1, 2 ** 53)),
      ),
    };
  } catch {
    return undefined;
  }
}
