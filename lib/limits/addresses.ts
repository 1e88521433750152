import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

/** An address as 128 bits. IPv4 lies at ::ffff:0:0/96, so both of its spellings are one value. */
function bitsOf(address: string): bigint | undefined {
  // ipaddr.js alone would also take forms such as `10.1` and `0x7f000001`.
  if (isIP(address) === 0) return undefined;
  const parsed = ipaddr.parse(address.replace(/%.*/, ''));
  const bytes = (parsed instanceof ipaddr.IPv4 ? parsed.toIPv4MappedAddress() : parsed).toByteArray();
  return BigInt(`0x${Buffer.from(bytes).toString('hex')}`);
}

function textOf(bits: bigint): string {
  const address = new ipaddr.IPv6([...Buffer.from(bits.toString(16).padStart(32, '0'), 'hex')]);
  return address.isIPv4MappedAddress() ? address.toIPv4Address().toString() : address.toRFC5952String();
}

function isIPv4(bits: bigint): boolean {
  return bits >> 32n === 0xffffn;
}

function readRange(text: string): { network: bigint; hostBits: bigint } | undefined {
  const [, address = '', length] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const bits = bitsOf(address);
  const width = isIP(address) === 4 ? 32 : 128;
  const hostBits = BigInt(width - Number(length ?? width));
  return bits === undefined || hostBits < 0n ? undefined : { network: (bits >> hostBits) << hostBits, hostBits };
}

/** The one spelling of an address. Undefined for anything else. */
export function normalizeAddress(text: string): string | undefined {
  if (isIP(text) === 4) return text;
  const bits = bitsOf(text);
  return bits === undefined ? undefined : textOf(bits);
}

/** The one spelling of an address or CIDR range. Undefined for anything else. */
export function normalizeRange(text: string): string | undefined {
  const range = readRange(text);
  if (!range) return undefined;
  const { network, hostBits } = range;
  return hostBits === 0n ? textOf(network) : `${textOf(network)}/${(isIPv4(network) ? 32n : 128n) - hostBits}`;
}

/** What limits count as one client: an IPv4 address, or an IPv6 /64, since one subscriber has all of that. */
export function networkOf(address: string): string {
  if (!address.includes(':')) return address;
  const bits = bitsOf(address);
  if (bits === undefined) return address;
  return isIPv4(bits) ? textOf(bits) : `${textOf((bits >> 64n) << 64n)}/64`;
}

/** Addresses and ranges. A look-up costs one step for each prefix length in use, however many ranges there are. */
export class AddressSet {
  private readonly networksByHostBits = new Map<bigint, Set<string>>();
  private last = { address: '', isWithin: false };

  constructor(ranges: Iterable<string>) {
    for (const text of ranges) {
      const range = readRange(text);
      if (!range) continue;
      const networks = this.networksByHostBits.get(range.hostBits) ?? new Set();
      // As text, because V8 hashes a BigInt by its lowest 64 bits, which are zero in every IPv6 network.
      this.networksByHostBits.set(range.hostBits, networks.add((range.network >> range.hostBits).toString(16)));
    }
  }

  has(address: string): boolean {
    if (this.networksByHostBits.size === 0) return false;
    // Parsing an address takes microseconds, and a busy client's events come in runs.
    if (address !== this.last.address) this.last = { address, isWithin: this.covers(address) };
    return this.last.isWithin;
  }

  private covers(address: string): boolean {
    const bits = bitsOf(address);
    if (bits === undefined) return false;
    for (const [hostBits, networks] of this.networksByHostBits) {
      // A wide IPv6 range such as ::/0 does not take in IPv4.
      if ((hostBits <= 32n || !isIPv4(bits)) && networks.has((bits >> hostBits).toString(16))) return true;
    }
    return false;
  }
}

/**
 * The client behind a chain of proxies. Each proxy appends the address that it saw, so the chain is read from its
 * end, and only while the speaker is trusted: whatever lies before that is the client's own claim.
 */
export function clientAddress(peer: string, forwardedFor: string | undefined, proxies: AddressSet): string {
  const hops = forwardedFor?.split(',') ?? [];
  let address = peer;
  while (hops.length > 0 && proxies.has(address)) {
    const hop = (hops.pop() ?? '').trim();
    const [, bracketed, beforePort] = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(hop) ?? [];
    const next = normalizeAddress(bracketed ?? beforePort ?? hop);
    if (next === undefined) break;
    address = next;
  }
  return address;
}
