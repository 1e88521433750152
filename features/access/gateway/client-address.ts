import { monotonicNow } from '../../../lib/clock.ts';
import { AddressSet, clientAddress } from '../../../lib/limits/addresses.ts';
import type { GatewayContext } from '../../../lib/service/gateway-feature.ts';
import type { HttpRequest } from '../../../lib/service/http.ts';

const DEFAULT_HEADER = 'x-forwarded-for';
/** Where common proxies and CDNs put the client's address. */
const USUAL_HEADERS = [DEFAULT_HEADER, 'x-real-ip', 'cf-connecting-ip', 'true-client-ip', 'fly-client-ip', 'forwarded'];
/** Any client can cause a warning, so each comes this rarely. Once would let a stranger use it up. */
const WARNING_INTERVAL = 3_600_000;

/** A header's addresses as X-Forwarded-For would list them. RFC 7239's `Forwarded` has each in a `for` parameter. */
function hopsIn({ headers }: HttpRequest, name: string): string | undefined {
  if (name !== 'forwarded') return headers[name];
  const hops = headers[name]?.split(',').map((hop) => /(?:^|;)\s*for="?([^";]*)/i.exec(hop)?.[1] ?? '');
  return hops?.join(',');
}

/** Finds each request's client behind TRUSTED_PROXIES, and warns where the settings look wrong for what arrives. */
export function clientAddressFinder({ config, log }: GatewayContext): (request: HttpRequest) => string {
  const proxies = new AddressSet(config.TRUSTED_PROXIES ?? []);
  const chosen = config.CLIENT_IP_HEADER;
  const names = [...new Set([chosen, ...USUAL_HEADERS])];
  const warnedAt = new Map<string, number>();

  function warn(peer: string, header: string, advice: string): void {
    const message = `ignoring the header ${header}: ${advice}, or all of this proxy's clients share one address`;
    if (monotonicNow() - (warnedAt.get(message) ?? 0) < WARNING_INTERVAL) return;
    warnedAt.set(message, monotonicNow());
    log.warn({ peer }, message);
  }

  return (request) => {
    const { ip: peer, headers } = request;
    const present = names.filter((name) => headers[name] !== undefined);
    const [first] = present;
    if (first === undefined) return peer;
    if (!proxies.has(peer)) {
      warn(peer, first, 'if the peer is your proxy, set TRUSTED_PROXIES to include it');
      return peer;
    }
    const addressIn = (name: string): string => clientAddress(peer, hopsIn(request, name), proxies);
    const address = addressIn(chosen);
    if (first === chosen && !/\d/.test(hopsIn(request, chosen) ?? '')) {
      warn(peer, chosen, "it holds no address, so have the proxy put the client's there");
    }
    // Beside a header that the operator picked, the others are only what the client claims.
    if (chosen !== DEFAULT_HEADER && address !== peer) return address;
    const better = present.find((name) => addressIn(name) !== address && !proxies.has(addressIn(name)));
    if (better) warn(peer, better, "if your proxy puts the client's address there, set CLIENT_IP_HEADER to it");
    return address;
  };
}
