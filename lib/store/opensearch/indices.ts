// Creates the indices, and says how a store is to address them. upgrade/ replaces the events index with a new one.

import { monotonicNow } from '../../clock.ts';
import type { Config } from '../../config/config.ts';
import type { Logger } from '../../log.ts';
import { SEARCH_FORMAT } from '../../search/document.ts';
import { UsageError } from '../../usage-error.ts';
import { type Connection, OpenSearchError } from './connection.ts';
import {
  eventsDefinition,
  FORMAT,
  type Format,
  type IndexDefinition,
  STATE_FORMAT,
  stateDefinition,
} from './mappings.ts';
import {
  assertReadable,
  describe,
  eventsAlias,
  type IndexInfo,
  indexBehind,
  nextAlias,
  ownAlias,
  stateAlias,
} from './upgrade/catalog.ts';

const MIGRATION_TIMEOUT_MS = 60_000;

export interface Layout {
  /** An alias that never moves, because sequence numbers mean nothing in another index. */
  events: string;
  state: string;
  /** Of the events index as it is, whatever the configuration says today. */
  shards: number;
  format: Format;
  /** The index has an older search format, and awaits its upgrade. */
  hasFormerTokens?: boolean;
  /** In an index that an upgrade filled: for each shard, the sequence number at which upkeep starts. */
  upkeepStart?: number[];
}

export async function layoutOf(connection: Connection, config: Config, index: IndexInfo): Promise<Layout> {
  const { name, aliases, shards, meta } = index;
  const events = ownAlias(name);
  if (!aliases.includes(events)) await connection.request('PUT', `/${name}/_alias/${events}`);
  const upkeepStart = meta.progress?.upkeepStart;
  const hasFormerTokens = meta.search_format < SEARCH_FORMAT;
  return { events, state: stateAlias(config), shards, format: meta.rookery_format, hasFormerTokens, upkeepStart };
}

/** An index that was restored from a snapshot without its aliases. */
async function findRestored(connection: Connection, alias: string): Promise<IndexInfo | undefined> {
  const named = (await describe(connection, [`${alias}-v*`])).filter(({ name }) =>
    /^-v\d+(-[0-9a-f]+)?$/.test(name.slice(alias.length)),
  );
  // A snapshot that was taken during an upgrade also holds the unfinished copy.
  const found = named.filter(({ meta }) => !named.some(({ name }) => name === meta.source?.name));
  for (const index of found) assertReadable(index);
  if (found.length > 1) {
    const names = found.map(({ name }) => name).join(', ');
    throw new UsageError(`In OpenSearch, none of ${names} has the alias ${alias}. Give it to the one to use.`);
  }
  return found[0];
}

/** Creates what is missing, and waits until it can serve. */
export async function createIndices(connection: Connection, config: Config, log: Logger): Promise<void> {
  const [events, state] = [eventsAlias(config), stateAlias(config)];
  const { OPENSEARCH_SHARDS: shards, OPENSEARCH_REPLICAS: replicas } = config;
  const deadline = monotonicNow() + MIGRATION_TIMEOUT_MS;

  /** Gives the index if it was there after all. */
  async function create(alias: string, format: Format, definition: IndexDefinition): Promise<IndexInfo | undefined> {
    const restored = await findRestored(connection, alias);
    if (restored) {
      const body = restored.meta.source && { is_write_index: false };
      await connection.request('PUT', `/${restored.name}/_alias/${alias}`, { body, deadline });
      return restored;
    }
    const index = `${alias}-v${format}`;
    const aliases = { [alias]: {}, ...(alias === events && { [ownAlias(index)]: {} }) };
    try {
      // One request makes the index and its alias, so nobody sees one without the other.
      await connection.request('PUT', `/${index}`, { body: { ...definition, aliases }, deadline });
      log.info({ index }, 'created an OpenSearch index');
      return undefined;
    } catch (error) {
      if (!(error instanceof OpenSearchError && error.type === 'resource_already_exists_exception')) throw error;
      // Another migration was quicker.
      return indexBehind(alias, await describe(connection, [alias]));
    }
  }

  async function ensure(alias: string, format: Format, definition: IndexDefinition, found?: IndexInfo): Promise<void> {
    const existing = found ?? (await create(alias, format, definition));
    // Never lowered: a command run without the variable must not throw copies away.
    if (existing && existing.replicas < replicas) {
      const path = `/${alias},${alias === events ? nextAlias(config) : alias}/_settings?ignore_unavailable=true`;
      await connection.request('PUT', path, { body: { number_of_replicas: replicas }, deadline });
      log.info({ index: alias, replicas }, 'raised the number of replicas');
    }
    // An index that another migration has just made is yellow before its primaries have started.
    const primaries = existing?.shards ?? definition.settings.number_of_shards;
    const query = `wait_for_status=yellow&wait_for_active_shards=${primaries}&timeout=45s`;
    await connection.request('GET', `/_cluster/health/${alias}?${query}`, { deadline }).catch((error) => {
      if (!(error instanceof OpenSearchError && error.status === 408)) throw error;
      throw new UsageError(`OpenSearch has not started every primary shard of ${alias}. Check the cluster's health.`);
    });
  }

  const indices = await describe(connection, [events, state]);
  const [oldEvents, oldState] = [indexBehind(events, indices), indexBehind(state, indices)];
  await Promise.all([
    ensure(events, FORMAT, eventsDefinition(shards, replicas), oldEvents),
    ensure(state, STATE_FORMAT, stateDefinition(replicas), oldState),
  ]);
}
