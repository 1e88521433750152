// The changes that an upgrade makes to indices and aliases. Any of them may come from a process that was paused for
// long, so each names something that is gone by the time that it would do harm, and then fails.
import { randomBytes } from 'node:crypto';
import { monotonicNow } from '../../../clock.ts';
import type { Config } from '../../../config/config.ts';
import type { Logger } from '../../../log.ts';
import { type Connection, OpenSearchError } from '../connection.ts';
import { eventsDefinition, FORMAT } from '../mappings.ts';
import {
  type Catalog,
  type CopyProgress,
  eventsAlias,
  fillAlias,
  finishAlias,
  frozenAlias,
  generationOf,
  type IndexInfo,
  type Meta,
  nextAlias,
  ownAlias,
  readCatalog,
} from './catalog.ts';

const TIMEOUT_MS = 60_000;

export type Upgrade = Required<Catalog>;

export class Transitions {
  private readonly connection: Connection;
  private readonly config: Config;
  private readonly log: Logger;

  constructor(connection: Connection, config: Config, log: Logger) {
    this.connection = connection;
    this.config = config;
    this.log = log;
  }

  /** Makes the new index, unless another process is quicker. */
  async begin(current: IndexInfo, shards: number): Promise<void> {
    const name = `${eventsAlias(this.config)}-v${FORMAT}-${randomBytes(4).toString('hex')}`;
    const { settings, mappings } = eventsDefinition(
      shards,
      Math.max(current.replicas, this.config.OPENSEARCH_REPLICAS),
    );
    const source: Meta['source'] = {
      name: current.name,
      uuid: current.uuid,
      generation: generationOf(current),
      descendsFromFormat1: current.meta.rookery_format === 1 || current.meta.source?.descendsFromFormat1 === true,
    };
    const _meta = { ...(mappings as { _meta: Meta })._meta, source };
    // OpenSearch allows an alias only one write index, so there is never a second upgrade.
    const aliases = { [nextAlias(this.config)]: { is_write_index: true }, [ownAlias(name)]: {}, [fillAlias(name)]: {} };
    try {
      await this.send('PUT', `/${name}`, { settings, mappings: { ...mappings, _meta }, aliases });
      this.log.info({ from: current.name, to: name, shards }, 'began to upgrade the index');
    } catch (error) {
      if (!(error instanceof OpenSearchError)) throw error;
      const now = await readCatalog(this.connection, this.config);
      if (!now.next && now.current.uuid === current.uuid) throw error;
    }
  }

  async saveProgress(next: IndexInfo, progress: CopyProgress): Promise<void> {
    await this.send('PUT', `/${fillAlias(next.name)}/_mapping`, { _meta: { ...next.meta, progress } });
  }

  /** From here on, nothing that was read from the old index earlier can be written to the new one. */
  async endFilling({ current, next }: Upgrade): Promise<void> {
    await this.changeAliases([
      { remove: { index: next.name, alias: fillAlias(next.name) } },
      { add: { index: next.name, alias: finishAlias(next.name) } },
      { add: { index: current.name, alias: frozenAlias(next.name) } },
    ]);
  }

  /** Resolves once the writes that are under way have ended. The block stays for as long as the new index exists. */
  async freeze({ next }: Upgrade): Promise<void> {
    const { acknowledged } = await this.send('PUT', `/${frozenAlias(next.name)}/_block/write`);
    if (!acknowledged) throw new Error('OpenSearch did not confirm the write block');
  }

  /** Deletes the old index in the same step, so nobody can go on reading it. */
  async moveAlias({ current, next }: Upgrade): Promise<void> {
    await this.changeAliases([
      { remove_index: { index: current.name } },
      // Workers of format 1 write through this alias, and must not write here.
      { add: { index: next.name, alias: eventsAlias(this.config), is_write_index: false } },
      { remove: { index: next.name, aliases: [nextAlias(this.config), finishAlias(next.name)] } },
    ]);
  }

  /** Deletes the new index. It names the old one too, so that only one of this and `moveAlias` can succeed. */
  async abandon({ current, next }: Upgrade): Promise<void> {
    await this.changeAliases([
      { remove_index: { index: next.name } },
      { add: { index: current.name, alias: ownAlias(current.name) } },
    ]);
  }

  /** Lifts the block of an upgrade whose new index is gone. */
  async thaw(current: IndexInfo, alias: string): Promise<void> {
    await this.send('PUT', `/${alias}/_settings`, { 'index.blocks.write': false });
    await this.changeAliases([{ remove: { index: current.name, alias } }]);
  }

  private async changeAliases(actions: object[]): Promise<void> {
    await this.send('POST', '/_aliases', { actions });
  }

  private send(method: 'PUT' | 'POST', path: string, body?: object): Promise<{ acknowledged: boolean }> {
    return this.connection.request(method, path, { body, deadline: monotonicNow() + TIMEOUT_MS });
  }
}
