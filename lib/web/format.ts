import { decode, noteEncode, npubEncode } from 'nostr-tools/nip19';

const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ['year', 365 * 86400],
  ['month', 30 * 86400],
  ['day', 86400],
  ['hour', 3600],
  ['minute', 60],
  ['second', 1],
];
const relative = new Intl.RelativeTimeFormat('en', { style: 'short' });

export function formatRelative(unixTime: number): string {
  const seconds = unixTime - Date.now() / 1000;
  const [unit, size] = UNITS.find(([, length]) => Math.abs(seconds) >= length) ?? ['second', 1];
  return Math.abs(seconds) < 2 ? 'just now' : relative.format(Math.trunc(seconds / size), unit);
}

export function formatNumber(value: number): string {
  return value.toLocaleString('en', { maximumFractionDigits: Math.abs(value) < 10 ? 1 : 0 });
}

export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return `${formatNumber(bytes / 1024 ** power)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

export function encodeKey(type: 'npub' | 'note', hex: string): string {
  if (!/^[0-9a-f]{64}$/.test(hex)) return hex;
  return type === 'npub' ? npubEncode(hex) : noteEncode(hex);
}

export function shorten(text: string): string {
  return text.length > 24 ? `${text.slice(0, 12)}…${text.slice(-6)}` : text;
}

/** The hex in a NIP-19 string. Any other text is returned as it is. */
export function toHex(text: string): string {
  try {
    const { type, data } = decode(text.replace(/^nostr:/, ''));
    return type === 'npub' || type === 'note'
      ? data
      : type === 'nprofile'
        ? data.pubkey
        : type === 'nevent'
          ? data.id
          : text;
  } catch {
    return text;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
