// Keeps a store open on whichever index the alias leads to.
import { ReplyError } from 'ioredis';
import { monotonicNow } from '../../../clock.ts';
import { coalesce } from '../../../coalesce.ts';
import type { Config } from '../../../config/config.ts';
import type { Logger } from '../../../log.ts';
import type { RedisClient } from '../../../redis/client.ts';
import { openRedis } from '../../../redis/open.ts';
import { pause } from '../../../retry.ts';
import { Connection, OpenSearchError } from '../connection.ts';
import { layoutOf } from '../indices.ts';
import { OpenSearchStore } from '../store.ts';
import { type Catalog, frozenAliasesOf, generationOf, type IndexInfo, NewerFormat, readCatalog } from './catalog.ts';
import { closeEarlierJournals, journalKeyOf, shutOutFormat1 } from './journals.ts';
import { STORE_PURPOSE } from './obstacles.ts';

const CHECK_INTERVAL_MS = 5000;
const CHECK_TIMEOUT_MS = 5000;
const SWITCH_POLL_MS = 50;
const MAX_SWITCH_WAIT_MS = 20_000;

export interface FollowerParts {
  /** For reading the catalog. Each store has a connection of its own. */
  connection: Connection;
  config: Config;
  log: Logger;
  onNewerFormat?(error: Error): void;
}

interface Opened {
  index: IndexInfo;
  store: OpenSearchStore;
  redis: RedisClient;
}

async function open({ config, log }: FollowerParts, index: IndexInfo): Promise<Opened> {
  const connection = new Connection(config);
  let redis: RedisClient | undefined;
  try {
    const layout = await layoutOf(connection, config, index);
    redis = await openRedis(config, log, STORE_PURPOSE);
    await closeEarlierJournals(redis, config, index);
    const journalKey = journalKeyOf(config, generationOf(index));
    return { index, redis, store: new OpenSearchStore({ connection, layout, redis, journalKey, config, log }) };
  } catch (error) {
    redis?.disconnect();
    await connection.close();
    throw error;
  }
}

export class IndexFollower {
  private readonly parts: FollowerParts;
  private readonly check = coalesce(() => this.follow());
  private readonly timer = setInterval(() => this.watch().catch(() => {}), CHECK_INTERVAL_MS).unref();
  private catalog: Catalog;
  private opened: Opened;
  private newerFormat?: NewerFormat;
  private isClosed = false;

  private constructor(parts: FollowerParts, catalog: Catalog, opened: Opened) {
    this.parts = parts;
    this.catalog = catalog;
    this.opened = opened;
  }

  static async start(parts: FollowerParts): Promise<IndexFollower> {
    const catalog = await readCatalog(parts.connection, parts.config);
    return new IndexFollower(parts, catalog, await open(parts, catalog.current));
  }

  get store(): OpenSearchStore {
    return this.opened.store;
  }

  /** Does the work again, from its start, if it fails because of a switch. */
  async run<T>(work: (store: OpenSearchStore) => Promise<T>, deadline = Number.POSITIVE_INFINITY): Promise<T> {
    for (;;) {
      if (this.newerFormat) throw this.newerFormat;
      const { opened } = this;
      try {
        return await work(opened.store);
      } catch (error) {
        const limit = Math.min(deadline, monotonicNow() + MAX_SWITCH_WAIT_MS);
        if (!(await this.waitForSwitch(opened, error, limit).catch(() => false))) throw this.newerFormat ?? error;
      }
    }
  }

  /** To be awaited before a write is acknowledged. Without Redis, an older worker cannot read either. */
  shutOutOlderWorkers(): Promise<void> {
    return shutOutFormat1(this.opened.redis, this.parts.config, this.opened.index).catch(() => {});
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.timer);
    await this.opened.store.close();
  }

  /** False if no switch explains the error, or if it does not end in time. */
  private async waitForSwitch(failed: Opened, error: unknown, deadline: number): Promise<boolean> {
    if (this.isClosed || monotonicNow() >= deadline) return false;
    if (this.opened !== failed) return true;
    // A server that does not answer is not asked again.
    if (!(error instanceof OpenSearchError || error instanceof ReplyError)) return false;
    for (let polls = 0; !this.isClosed && monotonicNow() < deadline; polls++) {
      await this.check();
      if (this.opened !== failed) return true;
      if (frozenAliasesOf(this.catalog.current).length === 0) return polls > 0;
      await pause(SWITCH_POLL_MS);
    }
    return false;
  }

  private async watch(): Promise<void> {
    await this.check();
    await this.shutOutOlderWorkers();
  }

  private async follow(): Promise<void> {
    const { connection, config, log, onNewerFormat } = this.parts;
    try {
      this.catalog = await readCatalog(connection, config, monotonicNow() + CHECK_TIMEOUT_MS);
    } catch (error) {
      if (error instanceof NewerFormat && !this.newerFormat) {
        this.newerFormat = error;
        onNewerFormat?.(error);
      }
      throw error;
    }
    const { current } = this.catalog;
    // The same index lacks its aliases if it was restored without them.
    if (current.uuid === this.opened.index.uuid) return void (await layoutOf(connection, config, current));
    const fresh = await open(this.parts, current);
    if (this.isClosed) return fresh.store.close();
    const { store: old } = this.opened;
    this.opened = fresh;
    log.info({ index: current.name }, 'serving from the new index');
    await old.close();
  }
}
