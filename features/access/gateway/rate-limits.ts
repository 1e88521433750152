import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../../lib/clock.ts';
import { AddressSet, networkOf } from '../../../lib/limits/addresses.ts';
import { type Rate, spend, waitFor } from '../../../lib/limits/rate.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import type { Client, GatewayContext, GatewayFeature } from '../../../lib/service/gateway-feature.ts';
import { type HttpResponse, textResponse } from '../../../lib/service/http.ts';
import { isTrusted, OVER_LIMIT, openLimiter } from '../limits.ts';
import { accessOf } from '../replica.ts';
import { Offenders } from './offenders.ts';
import { OpenConnections } from './open-connections.ts';

/** A connection's network and its two buckets. Exempt addresses have none. */
interface Usage {
  network: string;
  events: number;
  queries: number;
}

const BLAMES_CLIENT = new Set<string>(Object.values(OVER_LIMIT));
/** A neighbour behind the same address may be the cause of these, so they are not held against a key. */
const BLAMES_ADDRESS = new Set<string>([OVER_LIMIT.addressEvents, OVER_LIMIT.addressQueries]);

function tryLater(status: number, text: string): HttpResponse {
  const response = textResponse(status, `rate-limited: ${text}`);
  return { ...response, headers: { ...response.headers, 'Retry-After': '10' } };
}

/** Like `RateLimiter.reserve`, for one of a connection's own buckets. */
function reserve(usage: Usage, bucket: 'events' | 'queries', rate: Rate | false, patience: number): number | undefined {
  if (!rate) return 0;
  const now = monotonicNow();
  const fullAt = spend(rate, usage[bucket], now, 1, patience);
  if (fullAt === undefined) return undefined;
  usage[bucket] = fullAt;
  return waitFor(rate, fullAt, now);
}

function waitOrRefuse(wait: number | undefined, reason: string): number {
  if (wait === undefined) throw Refusal.fromReason(reason);
  return wait;
}

/** The limits that need no verified event. Those by author are the validators'. */
export async function rateLimits(context: GatewayContext): Promise<GatewayFeature> {
  const { bus, config, clients } = context;
  const { rules } = await accessOf(context);
  const [connectionsByIp, eventsByIp, queriesByIp, queriesByKey] = await Promise.all([
    openLimiter(bus, 'connections-by-ip', config.RATE_CONNECTIONS_PER_IP),
    openLimiter(bus, 'events-by-ip', config.RATE_EVENTS_PER_IP),
    openLimiter(bus, 'queries-by-ip', config.RATE_QUERIES_PER_IP),
    openLimiter(bus, 'queries-by-key', config.RATE_QUERIES_PER_PUBKEY),
  ]);
  const open = config.MAX_CONNECTIONS_PER_IP
    ? await OpenConnections.open(bus, config.MAX_CONNECTIONS_PER_IP)
    : undefined;
  const offenders = await Offenders.open(context);
  const exemptAddresses = new AddressSet(config.RATE_EXEMPT_IPS ?? []);
  const usages = new Map<Client, Usage>();
  const eventPatience = config.RATE_MAX_WAIT * 1000;
  const queryPatience = Math.min(eventPatience, config.QUERY_TIMEOUT * 1000);

  function usageOf(client: Client): Usage | undefined {
    const { keys } = client.source;
    const isExempt = keys.length > 0 && config.RATE_EXEMPT_ALLOWED && keys.some((key) => isTrusted(rules, key));
    return isExempt ? undefined : usages.get(client);
  }

  return {
    admit({ ip }) {
      if (config.MAX_CONNECTIONS > 0 && clients.size >= config.MAX_CONNECTIONS) {
        return tryLater(503, 'this gateway is full, try again');
      }
      if (exemptAddresses.has(ip)) return undefined;
      const network = networkOf(ip);
      if (connectionsByIp?.take(network) === false) {
        offenders?.strike({ ip: network });
        return tryLater(429, 'too many new connections from your address');
      }
      return open?.isFull(network) ? tryLater(429, 'too many open connections from your address') : undefined;
    },
    opened(client) {
      if (exemptAddresses.has(client.source.address)) return;
      const network = networkOf(client.source.address);
      usages.set(client, { network, events: 0, queries: 0 });
      open?.add(network, 1);
    },
    closed(client) {
      const usage = usages.get(client);
      if (usage) open?.add(usage.network, -1);
      usages.delete(client);
    },
    maxEventWait: eventPatience,
    screenEvent(client, mayWait) {
      const usage = usageOf(client);
      if (!usage || !(config.RATE_EVENTS_PER_CONNECTION || eventsByIp)) return undefined;
      const patience = mayWait ? eventPatience : 0;
      const forConnection = reserve(usage, 'events', config.RATE_EVENTS_PER_CONNECTION, patience);
      if (forConnection === undefined) return OVER_LIMIT.connectionEvents;
      const forAddress = eventsByIp ? eventsByIp.reserve(usage.network, patience) : 0;
      return forAddress === undefined ? OVER_LIMIT.addressEvents : Math.max(forConnection, forAddress);
    },
    screenQuery(client, { verb }, signal) {
      const usage = usageOf(client);
      if (!usage) return undefined;
      // What REQs and COUNTs hold while they wait is bounded like any open subscription. A NEG-OPEN's is not.
      const patience = verb === 'NEG-OPEN' ? 0 : queryPatience;
      const { connectionQueries, addressQueries, keyQueries } = OVER_LIMIT;
      let wait = waitOrRefuse(
        reserve(usage, 'queries', config.RATE_QUERIES_PER_CONNECTION, patience),
        connectionQueries,
      );
      if (queriesByIp)
        wait = Math.max(wait, waitOrRefuse(queriesByIp.reserve(usage.network, patience), addressQueries));
      for (const key of client.source.keys) {
        if (queriesByKey) wait = Math.max(wait, waitOrRefuse(queriesByKey.reserve(key, patience), keyQueries));
      }
      return wait > 0 ? sleep(wait, undefined, { signal: signal() }) : undefined;
    },
    refusing(client, reason) {
      const usage = offenders && BLAMES_CLIENT.has(reason) && usageOf(client);
      if (!usage) return;
      offenders.strike({ ip: usage.network });
      // Never an event's author, who may not be the one that sent it.
      if (!BLAMES_ADDRESS.has(reason)) for (const pubkey of client.source.keys) offenders.strike({ pubkey });
    },
    stop() {
      for (const part of [connectionsByIp, eventsByIp, queriesByIp, queriesByKey, open, offenders]) part?.close();
    },
  };
}
