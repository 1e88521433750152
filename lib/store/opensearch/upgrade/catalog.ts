// What OpenSearch says about the relay's indices. All that is known of an upgrade is kept in their aliases and
// `_meta`, so any process can carry it on.
import type { Config } from '../../../config/config.ts';
import { SEARCH_FORMAT } from '../../../search/document.ts';
import { UsageError } from '../../../usage-error.ts';
import type { Connection } from '../connection.ts';
import { FORMAT, type Format } from '../mappings.ts';

export interface CopyProgress {
  /** For each shard of the old index, the sequence number up to which it has been copied. */
  cursor: number[];
  documents: number;
  /** From 0 to 1. */
  fraction: number;
  /** For each shard of the new index, the sequence number up to which upkeep has nothing to do. */
  upkeepStart?: number[];
}

export interface Meta {
  rookery_format: Format;
  search_format: number;
  /** The index that this one was filled from. */
  source?: { name: string; uuid: string; generation: number; descendsFromFormat1: boolean };
  progress?: CopyProgress;
}

export interface IndexInfo {
  name: string;
  uuid: string;
  shards: number;
  replicas: number;
  aliases: string[];
  meta: Meta;
}

export interface Catalog {
  /** The index that the relay serves from. */
  current: IndexInfo;
  /** The index that is being filled. */
  next?: IndexInfo;
}

interface Description {
  aliases: Record<string, object>;
  mappings: { _meta?: Partial<Meta> };
  settings: { index: { uuid: string; number_of_shards: string; number_of_replicas: string } };
}

/** A later version of Rookery has upgraded the index. */
export class NewerFormat extends UsageError {}

export const eventsAlias = (config: Config): string => `${config.OPENSEARCH_INDEX}-events`;
export const stateAlias = (config: Config): string => `${config.OPENSEARCH_INDEX}-state`;
export const nextAlias = (config: Config): string => `${eventsAlias(config)}-next`;

/** Never leads to another index. A write to the index's name would make the index anew once it is deleted. */
export const ownAlias = (index: string): string => `${index}-own`;
/** The copy is written through this alias while the old index takes writes. */
export const fillAlias = (next: string): string => `${next}-fill`;
/** The copy is written through this alias once the old index is frozen. */
export const finishAlias = (next: string): string => `${next}-finish`;
/** On the old index. It says that its write block is this upgrade's, and not an operator's. */
export const frozenAlias = (next: string): string => `${next}-frozen`;

export function frozenAliasesOf({ aliases }: IndexInfo): string[] {
  return aliases.filter((alias) => alias.endsWith(frozenAlias('')));
}

/** How many upgrades led to the index. */
export function generationOf({ meta }: IndexInfo): number {
  return meta.source ? meta.source.generation + 1 : 0;
}

export function isOlder({ meta }: IndexInfo): boolean {
  return meta.rookery_format < FORMAT || meta.search_format < SEARCH_FORMAT;
}

export function isNewer({ meta }: IndexInfo): boolean {
  return meta.rookery_format > FORMAT || meta.search_format > SEARCH_FORMAT;
}

/** The indices behind these names, aliases or patterns. Throws if one is not Rookery's. */
export async function describe(connection: Connection, names: string[], deadline?: number): Promise<IndexInfo[]> {
  const path = `/${names.join(',')}?ignore_unavailable=true`;
  const found = await connection.request<Record<string, Description>>('GET', path, { deadline });
  return Object.entries(found).map(([name, { aliases, mappings, settings }]) => {
    if (mappings._meta?.rookery_format === undefined) {
      throw new UsageError(`The OpenSearch index ${name} was not made by Rookery. Choose another OPENSEARCH_INDEX.`);
    }
    return {
      name,
      uuid: settings.index.uuid,
      shards: Number(settings.index.number_of_shards),
      replicas: Number(settings.index.number_of_replicas),
      aliases: Object.keys(aliases),
      meta: mappings._meta as Meta,
    };
  });
}

export function assertReadable(index: IndexInfo): void {
  if (!isNewer(index)) return;
  const { rookery_format: format, search_format: searchFormat } = index.meta;
  const [kind, theirs, ours] =
    format > FORMAT ? ['format', format, FORMAT] : ['search format', searchFormat, SEARCH_FORMAT];
  throw new NewerFormat(
    `The OpenSearch index ${index.name} has ${kind} ${theirs}, and this version of Rookery reads ${kind} ${ours}. Upgrade Rookery.`,
  );
}

/** Undefined if the alias is missing. Throws if it leads to anything but one index that this version can read. */
export function indexBehind(alias: string, indices: readonly IndexInfo[]): IndexInfo | undefined {
  const found = indices.filter(({ name, aliases }) => name === alias || aliases.includes(alias));
  for (const index of found) assertReadable(index);
  if (found.length > 1 || found[0]?.name === alias) {
    throw new UsageError(`In OpenSearch, ${alias} must be an alias of exactly one index.`);
  }
  return found[0];
}

export function requireIndex(alias: string, indices: readonly IndexInfo[]): IndexInfo {
  const index = indexBehind(alias, indices);
  if (!index) throw new UsageError(`OpenSearch has no index ${alias}. Run \`rookery migrate\`.`);
  return index;
}

/** One request, so that both indices are seen at the same moment. */
export async function readCatalog(connection: Connection, config: Config, deadline?: number): Promise<Catalog> {
  const indices = await describe(connection, [eventsAlias(config), nextAlias(config)], deadline);
  const current = requireIndex(eventsAlias(config), indices);
  return { current, next: indices.find((index) => index !== current) };
}
