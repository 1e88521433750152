// Search's part in the gateway: `domain:` becomes the list of authors who claim the domain.
import { networkOf } from '../../lib/limits/addresses.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import { type SearchTest, searchTestOf } from '../../lib/search/live.ts';
import { parseQuery, withoutDomains } from '../../lib/search/query.ts';
import type { GatewayContext, GatewayFeature } from '../../lib/service/gateway-feature.ts';
import { type Claimants, Claims, MAX_CLAIMANTS } from './claims.ts';
import { ReadTurns } from './read-turns.ts';

/** Each is a query of its own. */
const MAX_DOMAINS_IN_QUERY = 8;
/** In all of a query's filters, each of which takes its own copy to the store. */
const MAX_AUTHORS_IN_QUERY = 2 * MAX_CLAIMANTS;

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

const countOf = (lists: readonly Claimants[]): number => lists.reduce((sum, { keys }) => sum + keys.size, 0);

function authorsAmong(lists: readonly Claimants[], asked: string[] | undefined): string[] {
  if (asked) return asked.filter((key) => lists.some(({ keys }) => keys.has(key)));
  for (const list of lists) list.listed ??= [...list.keys];
  const [first = [], ...others] = lists.map(({ listed }) => listed ?? []);
  return others.length === 0 ? first : first.concat(...others);
}

export function createSearchGateway({ requester, config }: GatewayContext): GatewayFeature {
  const timeout = config.QUERY_TIMEOUT * 1000;
  const turns = new ReadTurns(timeout);
  const claims = new Claims((domain, network) =>
    turns.take(network, () => requester.call('search.claimants', { domain }, timeout)),
  );
  const listeners = new WeakMap<Filter, Listener>();

  async function resolveAll(filters: readonly Filter[], domains: Set<string>, network: string): Promise<Filter[]> {
    const read = async (domain: string): Promise<[string, Claimants]> => [domain, await claims.of(domain, network)];
    const byDomain = new Map(await Promise.all([...domains].map(read)));
    for (const domain of domains) claims.lookAgain(domain, network);
    let authors = 0;
    return filters.map((filter) => {
      const lists = [...new Set(domainsToResolve(filter))].map((domain) => byDomain.get(domain) as Claimants);
      authors += filter.authors ? 0 : countOf(lists);
      if (countOf(lists) > MAX_CLAIMANTS) {
        throw new Refusal('restricted', `over ${MAX_CLAIMANTS} profiles claim this domain, so domain: needs kinds [0]`);
      }
      if (authors > MAX_AUTHORS_IN_QUERY) {
        throw new Refusal(
          'restricted',
          `these filters' domains come to over ${MAX_AUTHORS_IN_QUERY} authors, use fewer`,
        );
      }
      return lists.length === 0 ? filter : resolve(filter, lists);
    });
  }

  function resolve(filter: Filter, lists: readonly Claimants[]): Filter {
    // What is left may be blank, and is still a search: its results keep their place among the other filters'.
    const search = withoutDomains(filter.search ?? '');
    const resolved = { ...filter, search, authors: authorsAmong(lists, filter.authors) };
    const matchesText = searchTestOf(search);
    listeners.set(resolved, {
      filter,
      *matches(event, unknown) {
        return lists.some(({ keys }) => keys.has(event.pubkey)) && (yield* matchesText(event, unknown));
      },
    });
    return resolved;
  }

  return {
    screenQuery({ source }, { verb, filters }) {
      if (filters.every((filter) => filter.search === undefined)) return undefined;
      if (verb === 'COUNT') checkCount(filters);
      const domains = new Set(filters.flatMap(domainsToResolve));
      if (domains.size > MAX_DOMAINS_IN_QUERY) {
        throw new Refusal('invalid', `a query may name at most ${MAX_DOMAINS_IN_QUERY} domains`);
      }
      return domains.size === 0 ? undefined : resolveAll(filters, domains, networkOf(source.address));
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
