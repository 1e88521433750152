// Keeps a host that a stranger names from leading the relay into its own network.
import { lookup as systemLookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import ipaddr from 'ipaddr.js';

export class PrivateAddressError extends Error {
  readonly code = 'EPRIVATEADDRESS';

  constructor(host: string) {
    super(`${host} is not a public address`);
  }
}

const GLOBAL_IPV6 = ipaddr.IPv6.parseCIDR('2000::/3');
const NAT64 = ipaddr.IPv6.parseCIDR('64:ff9b::/96');

/** True for all but public unicast addresses, and for text that is no IP address. IPv6 may be in brackets. */
export function isPrivateAddress(text: string): boolean {
  const bare = withoutBrackets(text);
  if (isIP(bare) === 0 || !ipaddr.isValid(bare)) return true;
  const address = ipaddr.parse(bare);
  if (address instanceof ipaddr.IPv4) return address.range() !== 'unicast';
  // On an IPv6-only host, DNS64 gives every IPv4 site such an address, so the address inside decides.
  if (address.match(NAT64)) return ipaddr.fromByteArray(address.toByteArray().slice(12)).range() !== 'unicast';
  return !address.match(GLOBAL_IPV6) || address.range() !== 'unicast';
}

/**
 * A `lookup` for net, tls, ws and undici. It judges the very addresses that the socket will use, so a name cannot
 * change its answer between check and connect. Node skips `lookup` for an IP address: call `refusePrivateHost` too.
 */
export const publicLookup: LookupFunction = (hostname, options, callback) => {
  systemLookup(hostname, { ...options, all: true }, (error, addresses) => {
    if (error) return callback(error, []);
    const [first] = addresses;
    if (!first || addresses.some(({ address }) => isPrivateAddress(address))) {
      return callback(new PrivateAddressError(hostname), []);
    }
    return options.all ? callback(null, addresses) : callback(null, first.address, first.family);
  });
};

/** Throws where the URL's host is a private IP address, in any spelling that URLs allow. */
export function refusePrivateHost(url: string | URL): void {
  const host = withoutBrackets(new URL(url).hostname);
  if (isIP(host) !== 0 && isPrivateAddress(host)) throw new PrivateAddressError(host);
}

function withoutBrackets(host: string): string {
  return host.replace(/^\[(.*)\]$/, '$1');
}
