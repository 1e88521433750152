// Search's part in the gateway: `domain:` becomes the list of authors who claim the domain.
import type { Filter } from '../../lib/nostr/filter.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import { type SearchTest, searchTestOf } from '../../lib/search/live.ts';
import { parseQuery, withoutDomains } from '../../lib/search/query.ts';
import type { GatewayContext, GatewayFeature } from '../../lib/service/gateway-feature.ts';
import { Claims, MAX_CLAIMANTS } from './claims.ts';

/** Each is a query of its own. */
const MAX_DOMAINS_IN_QUERY = 8;

interface Listener {
  filter: Filter;
  matches: SearchTest;
}

/** A profile carries its own domain, so a filter for profiles alone needs no list. */
function domainsToResolve(filter: Filter): string[] {
  if (filter.search === undefined || filter.kinds?.every((kind) => kind === Kind.Profile)) return [];
  return parseQuery(filter.search).domains;
}

function checkCount(filters: readonly Filter[]): void {
  const distinct = filters.filter(({ search }) => search !== undefined && parseQuery(search).distinctAuthors);
  if (distinct.length > 0 && distinct.length < filters.length) {
    throw new Refusal('invalid', 'a COUNT counts authors or events: put distinct:author in every filter or in none');
  }
}

export function createSearchGateway({ requester }: Pick<GatewayContext, 'requester'>): GatewayFeature {
  const claims = new Claims((domain) => requester.call('search.claimants', { domain }));
  const listeners = new WeakMap<Filter, Listener>();

  async function resolve(filter: Filter): Promise<Filter> {
    const domains = domainsToResolve(filter);
    if (domains.length === 0) return filter;
    const lists = await Promise.all(domains.map((domain) => claims.of(domain)));
    for (const domain of domains) claims.lookAgain(domain);
    const claimed = new Set(lists.flatMap(({ keys }) => [...keys]));
    if (claimed.size > MAX_CLAIMANTS) {
      throw new Refusal('restricted', `over ${MAX_CLAIMANTS} profiles claim this domain, so domain: needs kinds [0]`);
    }
    // What is left may be blank, and is still a search: its results keep their place among the other filters'.
    const search = withoutDomains(filter.search ?? '');
    const resolved = { ...filter, search, authors: filter.authors?.filter((key) => claimed.has(key)) ?? [...claimed] };
    const matchesText = searchTestOf(search);
    listeners.set(resolved, {
      filter,
      *matches(event) {
        return lists.some(({ keys }) => keys.has(event.pubkey)) && (yield* matchesText(event));
      },
    });
    return resolved;
  }

  return {
    screenQuery(_client, { verb, filters }) {
      if (filters.every((filter) => filter.search === undefined)) return undefined;
      if (verb === 'COUNT') checkCount(filters);
      const domains = new Set(filters.flatMap(domainsToResolve));
      if (domains.size > MAX_DOMAINS_IN_QUERY) {
        throw new Refusal('invalid', `a query may name at most ${MAX_DOMAINS_IN_QUERY} domains`);
      }
      return domains.size === 0 ? undefined : Promise.all(filters.map(resolve));
    },
    onLogEvent(event) {
      if (event.kind === Kind.Profile) claims.hear(event);
    },
    liveFilter: (filter) => listeners.get(filter),
    stop: () => claims.stop(),
    describe(information) {
      information.supported_nips.push(50);
    },
  };
}
