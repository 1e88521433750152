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

const MIGRATION_TIMEOUT_MS = 60_000;

/** The aliases. Nothing but the migration names an index itself. */
export interface Aliases {
  events: string;
  state: string;
}

export interface Layout extends Aliases {
  /** Of the events index as it is, whatever the configuration says today. */
  shards: number;
  format: Format;
  /** For each shard, the sequence number after which upkeep begins. By default it begins at the first write. */
  upkeepStart?: number[];
}

interface IndexDescription {
  mappings: { _meta?: { rookery_format?: number; search_format?: number } };
  settings: { index: { number_of_shards: string; number_of_replicas: string } };
}

function aliasesOf(config: Config): Aliases {
  return { events: `${config.OPENSEARCH_INDEX}-events`, state: `${config.OPENSEARCH_INDEX}-state` };
}

/** Undefined if the alias is missing. Throws if it leads to anything but one index of this format. */
async function describe(connection: Connection, alias: string, target = alias): Promise<IndexDescription | undefined> {
  const found = await connection.request<Record<string, IndexDescription>>('GET', `/${target}?ignore_unavailable=true`);
  const indices = Object.entries(found);
  for (const [name, { mappings }] of indices) {
    const format = mappings._meta?.rookery_format;
    if (format !== undefined && format > FORMAT) {
      throw new UsageError(
        `The OpenSearch index ${name} has format ${format}, and this version of Rookery reads format ${FORMAT}. Upgrade Rookery.`,
      );
    }
    if (format === undefined) {
      throw new UsageError(`The OpenSearch index ${name} was not made by Rookery. Choose another OPENSEARCH_INDEX.`);
    }
    if (mappings._meta?.search_format !== SEARCH_FORMAT) {
      throw new UsageError(
        `The OpenSearch index ${name} has search format ${mappings._meta?.search_format}, and this version of Rookery reads search format ${SEARCH_FORMAT}.`,
      );
    }
    if (name === alias || indices.length > 1) {
      throw new UsageError(`In OpenSearch, ${alias} must be an alias of exactly one index.`);
    }
  }
  return indices[0]?.[1];
}

export async function readLayout(connection: Connection, config: Config): Promise<Layout> {
  const aliases = aliasesOf(config);
  const [events, state] = await Promise.all([
    describe(connection, aliases.events),
    describe(connection, aliases.state),
  ]);
  if (!events || !state) {
    throw new UsageError(
      `OpenSearch has no index ${events ? aliases.state : aliases.events}. Run \`rookery migrate\`.`,
    );
  }
  return {
    ...aliases,
    shards: Number(events.settings.index.number_of_shards),
    format: events.mappings._meta?.rookery_format as Format,
  };
}

export async function migrate(connection: Connection, config: Config, log: Logger): Promise<void> {
  const { events, state } = aliasesOf(config);
  const { OPENSEARCH_SHARDS: shards, OPENSEARCH_REPLICAS: replicas } = config;
  const deadline = Date.now() + MIGRATION_TIMEOUT_MS;

  /** Gives the index's description if it was there after all. */
  async function create(alias: string, definition: IndexDefinition): Promise<IndexDescription | undefined> {
    const index = `${alias}-v${alias === state ? STATE_FORMAT : FORMAT}`;
    try {
      // One request makes the index and its alias, so nobody sees one without the other.
      await connection.request('PUT', `/${index}`, { body: { ...definition, aliases: { [alias]: {} } }, deadline });
      log.info({ index }, 'created an OpenSearch index');
      return undefined;
    } catch (error) {
      if (!(error instanceof OpenSearchError && error.type === 'resource_already_exists_exception')) throw error;
      // Another migration was quicker, or the index was restored without its alias.
      const existing = await describe(connection, alias, index);
      await connection.request('PUT', `/${index}/_alias/${alias}`, { deadline });
      return existing;
    }
  }

  async function ensure(alias: string, definition: IndexDefinition, found?: IndexDescription): Promise<void> {
    const existing = found ?? (await create(alias, definition));
    // Never lowered: a command run without the variable must not throw copies away.
    if (existing && Number(existing.settings.index.number_of_replicas) < replicas) {
      await connection.request('PUT', `/${alias}/_settings`, { body: { number_of_replicas: replicas }, deadline });
      log.info({ index: alias, replicas }, 'raised the number of replicas');
    }
    // An index that another migration has just made is yellow before its primaries have started.
    const primaries = existing?.settings.index.number_of_shards ?? definition.settings.number_of_shards;
    const query = `wait_for_status=yellow&wait_for_active_shards=${primaries}&timeout=45s`;
    await connection.request('GET', `/_cluster/health/${alias}?${query}`, { deadline }).catch((error) => {
      if (!(error instanceof OpenSearchError && error.status === 408)) throw error;
      throw new UsageError(`OpenSearch has not started every primary shard of ${alias}. Check the cluster's health.`);
    });
  }

  const [oldEvents, oldState] = await Promise.all([describe(connection, events), describe(connection, state)]);
  await Promise.all([
    ensure(events, eventsDefinition(shards, replicas), oldEvents),
    ensure(state, stateDefinition(replicas), oldState),
  ]);
  const actual = Number(oldEvents?.settings.index.number_of_shards ?? shards);
  if (actual !== shards) log.warn({ shards: actual }, 'OPENSEARCH_SHARDS has no effect on an index that exists');
}
