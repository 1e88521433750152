// Keys and ids as people write them: in hex or a NIP-19 form, with or without `nostr:`.
import { type DecodedResult, decode } from 'nostr-tools/nip19';

function toHex(text: string, fromNip19: (decoded: DecodedResult) => string | undefined): string | undefined {
  const given = text.trim().toLowerCase();
  if (/^[0-9a-f]{64}$/.test(given)) return given;
  try {
    const found = fromNip19(decode(given.replace(/^nostr:/, '')));
    return found?.length === 64 ? found : undefined;
  } catch {
    return undefined;
  }
}

export function toPubkey(text: string): string | undefined {
  return toHex(text, ({ type, data }) => (type === 'npub' ? data : type === 'nprofile' ? data.pubkey : undefined));
}

export function toEventId(text: string): string | undefined {
  return toHex(text, ({ type, data }) => (type === 'note' ? data : type === 'nevent' ? data.id : undefined));
}
