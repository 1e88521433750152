import { isHex, type NostrEvent } from '../../lib/nostr/event.ts';
import type { PolicyHost } from './policy.ts';

/** The id that an event answers, reacts to or reposts: NIP-10's markers in a note, else the last `e` tag. */
export function targetIdOf(event: NostrEvent): string | undefined {
  const links = event.tags.filter((tag) => tag[0] === 'e' && isHex(tag[1], 64) && tag[3] !== 'mention');
  const marked = (marker: string): string[] | undefined => links.find((tag) => tag[3] === marker);
  // A reaction may copy its target's tags, markers included.
  return (event.kind === 7 ? links.at(-1) : (marked('reply') ?? marked('root') ?? links.at(-1)))?.[1];
}

export async function findEvent(host: Pick<PolicyHost, 'query'>, id: string): Promise<NostrEvent | undefined> {
  return (await host.query([{ ids: [id], limit: 1 }]))[0];
}
