// Which stored events a command is about.

import { parseTypedFilter } from '../../../lib/cli/typed-filter.ts';
import { nameOfPeer } from '../../../lib/client/peer-connection.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import type { Config } from '../../../lib/config/config.ts';
import { createLogger, type Logger } from '../../../lib/log.ts';
import { idOfJson, nowInSeconds } from '../../../lib/nostr/event.ts';
import { type Filter, FilterMatcher } from '../../../lib/nostr/filter.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { SEE_ALL } from '../../../lib/nostr/visibility.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { openExistingStore } from '../../../lib/store/open.ts';
import type { ScanOptions, Store } from '../../../lib/store/store.ts';
import { UsageError } from '../../../lib/usage-error.ts';

/** A command's stderr is for its own report, so its log starts at warnings unless debugging is on. */
export async function commandSetup(host: CommandHost, name: string): Promise<{ config: Config; log: Logger }> {
  const loaded = await host.loadConfig();
  const config = loaded.LOG_LEVEL === 'info' ? { ...loaded, LOG_LEVEL: 'warn' as const } : loaded;
  return { config, log: createLogger(config.LOG_LEVEL, name) };
}

export function placeOfStore({ mode, UPSTREAM_RELAY, DATA_DIR, OPENSEARCH_INDEX }: Config): string {
  if (UPSTREAM_RELAY) return `the upstream relay ${nameOfPeer(UPSTREAM_RELAY)}`;
  return mode === 'cluster' ? `the OpenSearch index ${OPENSEARCH_INDEX}` : DATA_DIR;
}

export async function withStore(
  host: CommandHost,
  name: string,
  use: (store: Store, config: Config) => Promise<void>,
): Promise<void> {
  const { config, log } = await commandSetup(host, name);
  if (config.UPSTREAM_RELAY) throw new UsageError(`In proxy mode the upstream relay holds the events: ${name} there.`);
  const store = await openExistingStore(config, log);
  try {
    await use(store, config);
  } finally {
    await store.close();
  }
}

/** One filter, or an array of them. */
export function parseFilters(text = '{}'): Filter[] {
  try {
    return [JSON.parse(text)].flat().map(parseTypedFilter);
  } catch (error) {
    const cause = error instanceof Refusal ? error.message : `it is not JSON. Quote it, as in '{"kinds":[1]}'`;
    throw new UsageError(`Bad filter: ${cause}`);
  }
}

export function parseOneFilter(text?: string): Filter {
  const [filter, ...others] = parseFilters(text);
  if (!filter || others.length > 0) throw new UsageError('Bad filter: this command takes one filter');
  return filter;
}

/** Each match once, filter by filter, private and banned events included. */
export async function* matchesOf(
  store: Store,
  filters: Filter[],
  order: ScanOptions['order'],
): AsyncGenerator<string[]> {
  const options = { visibility: SEE_ALL, now: nowInSeconds(), order };
  // A filter can say afterwards what it matched, unless it has a limit or a search: only then are ids remembered.
  const earlier: FilterMatcher[] = [];
  const sent = new Set<string>();
  for (const filter of filters) {
    const isRemembered = filter !== filters.at(-1) && (filter.limit !== undefined || filter.search !== undefined);
    for await (const page of store.scan(filter, options)) {
      const fresh = page.filter((json) => {
        return !sent.has(idOfJson(json)) && !earlier.some((matcher) => matcher.matches(JSON.parse(json)));
      });
      if (isRemembered) for (const json of fresh) sent.add(idOfJson(json));
      if (fresh.length > 0) yield fresh;
    }
    if (!isRemembered) earlier.push(new FilterMatcher(filter));
  }
}

const COUNT_BUDGET = 2000;

/** For the time left on a terminal. Undefined where it is not quick to count. */
export async function estimateCount(store: Store, filters: Filter[]): Promise<number | undefined> {
  if (!process.stderr.isTTY) return undefined;
  if (filters.every((filter) => Object.keys(filter).length === 0)) return (await store.status()).events;
  const options = { visibility: SEE_ALL, now: nowInSeconds(), deadline: monotonicNow() + COUNT_BUDGET };
  const limit = filters.reduce((sum, filter) => sum + (filter.limit ?? Number.POSITIVE_INFINITY), 0);
  return store.count(filters, options).then(
    ({ count }) => Math.min(count, limit),
    () => undefined,
  );
}

export async function countMatches(store: Store, filters: Filter[]): Promise<number> {
  if (filters.length > 0 && filters.every(({ limit }) => limit === undefined)) {
    const options = { visibility: SEE_ALL, now: nowInSeconds(), deadline: monotonicNow() + 3_600_000 };
    return (await store.count(filters, options)).count;
  }
  let count = 0;
  for await (const page of matchesOf(store, filters, 'newest')) count += page.length;
  return count;
}
