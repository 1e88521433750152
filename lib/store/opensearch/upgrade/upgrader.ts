// Fills a new index while the relay serves from the old one, and then switches. docs/opensearch.md has the argument.

import { monotonicNow } from '../../../clock.ts';
import type { Config } from '../../../config/config.ts';
import type { Logger } from '../../../log.ts';
import type { RedisClient } from '../../../redis/client.ts';
import { redisKey } from '../../../redis/keys.ts';
import { pause } from '../../../retry.ts';
import type { Connection } from '../connection.ts';
import { readCursor } from '../cursor.ts';
import { IndexClient } from '../index-client.ts';
import { Leases } from '../lease.ts';
import { STATE_FORMAT } from '../mappings.ts';
import {
  type Catalog,
  type CopyProgress,
  fillAlias,
  finishAlias,
  frozenAlias,
  frozenAliasesOf,
  type IndexInfo,
  isNewer,
  isOlder,
  readCatalog,
  stateAlias,
} from './catalog.ts';
import { Copier, distance } from './copier.ts';
import { closeEarlierJournals } from './journals.ts';
import { countDocuments, Leftovers } from './leftovers.ts';
import { countOlderWorkers, isInSnapshot } from './obstacles.ts';
import { Transitions, type Upgrade } from './transitions.ts';

/** Progress is saved this often. */
const ROUND_MS = 1000;
const LOG_INTERVAL_MS = 10_000;
/** Writes wait this long for a switch that keeps failing. Then the new index is given up. */
const MAX_FAILING_SWITCH_MS = 10_000;
const MAX_SETTLING_POLLS = 100;

export type UpgradeState =
  | 'up to date'
  | 'working'
  /** Another process is at work. */
  | 'elsewhere'
  | 'waiting for older workers'
  | 'waiting for a snapshot';

export interface UpgraderParts {
  connection: Connection;
  redis: RedisClient;
  config: Config;
  log: Logger;
  /** Switches although workers of an older version are connected. */
  force?: boolean;
  /** Ends a step early, unless it is switching. */
  signal?: AbortSignal;
}

async function endsOf(index: IndexClient): Promise<number[]> {
  return (await index.primaries()).shards.map(({ seq_no }) => seq_no.global_checkpoint);
}

const startOf = ({ shards }: { shards: number }): number[] => new Array<number>(shards).fill(-1);

function progressOf({ current, next }: Upgrade): CopyProgress {
  return next.meta.progress ?? { cursor: startOf(current), documents: 0, fraction: 0 };
}

export class Upgrader {
  /** Of the upgrade that the last step saw, whoever is doing it. */
  progress?: CopyProgress;
  private readonly parts: UpgraderParts;
  private readonly transitions: Transitions;
  private readonly leases: Leases;
  private loggedAt = 0;
  private failing?: { index: string; since: number };

  constructor(parts: UpgraderParts) {
    this.parts = parts;
    this.transitions = new Transitions(parts.connection, parts.config, parts.log);
    this.leases = new Leases(parts.redis, redisKey(parts.config, 'upgrade'));
  }

  /** Does a little of what there is to do. After a rejection it may simply be called again. */
  async step(): Promise<UpgradeState> {
    const catalog = await this.read();
    const { current, next } = catalog;
    if (!next && !isOlder(current) && frozenAliasesOf(current).length === 0) return 'up to date';
    if (next && isNewer(next)) return 'elsewhere';
    const lease = this.parts.config.OPENSEARCH_INDEX;
    try {
      if (!(await this.leases.take(lease))) return await this.standBy(catalog);
      return await this.leases.renewDuring(lease, this.advance(catalog));
    } catch (error) {
      // A process that was overtaken fails, and there is nothing wrong with that.
      const outline = (each: Catalog): string => String([each.current.uuid, each.next?.aliases]);
      if (outline(await this.read()) === outline(catalog)) throw error;
      this.parts.log.debug({ err: error }, 'the upgrade moved on during a step');
      return 'working';
    }
  }

  /** Lets another process take over at once. */
  async stop(): Promise<void> {
    await this.leases.release(this.parts.config.OPENSEARCH_INDEX).catch(() => {});
  }

  private async read(): Promise<Catalog> {
    const { current, next } = await readCatalog(this.parts.connection, this.parts.config);
    this.progress = next && progressOf({ current, next });
    return { current, next };
  }

  /** The holder of the lease may be waiting for older workers. */
  private async standBy(catalog: Catalog): Promise<UpgradeState> {
    const { redis, config, force } = this.parts;
    if (this.progress?.fraction !== 1 || (await countOlderWorkers(redis, config, catalog.current)) === 0)
      return 'elsewhere';
    return force ? this.advance(catalog) : 'waiting for older workers';
  }

  private async advance({ current, next }: Catalog): Promise<UpgradeState> {
    const stray = frozenAliasesOf(current).find((alias) => !next || alias !== frozenAlias(next.name));
    if (stray) await this.transitions.thaw(current, stray);
    else if (!next) await this.transitions.begin(current, current.shards);
    else if (next.meta.source?.uuid !== current.uuid) await this.transitions.abandon({ current, next });
    else if (isOlder(next)) {
      await this.transitions.abandon({ current, next });
      await this.transitions.begin(current, next.shards);
    } else if (next.aliases.includes(fillAlias(next.name))) return this.fill({ current, next });
    else await this.switchOrGiveUp({ current, next });
    return 'working';
  }

  private clientsFor({ current, next }: Upgrade, aliasOf: typeof fillAlias): [IndexClient, IndexClient] {
    const { connection } = this.parts;
    return [
      new IndexClient(connection, current.name, current.shards, current.meta.rookery_format),
      new IndexClient(connection, aliasOf(next.name), next.shards, next.meta.rookery_format),
    ];
  }

  private async fill(upgrade: Upgrade): Promise<UpgradeState> {
    const { connection, redis, config, force, signal } = this.parts;
    const [source, target] = this.clientsFor(upgrade, fillAlias);
    let progress = progressOf(upgrade);
    /** Tells whether it got to where the old index stood when the round began. */
    const copyRound = async (): Promise<boolean> => {
      signal?.throwIfAborted();
      const ends = await endsOf(source);
      if (distance(progress.cursor, ends) === 0 && progress.fraction === 1) return true;
      await source.refresh();
      const deadline = monotonicNow() + ROUND_MS;
      const { cursor, documents } = await new Copier(source, target).copy(
        progress.cursor,
        ends,
        () => monotonicNow() > deadline,
      );
      const fraction = 1 - distance(cursor, ends) / Math.max(1, distance(startOf(source), ends));
      progress = { ...progress, cursor, documents: progress.documents + documents, fraction };
      await this.save(upgrade, progress);
      return distance(cursor, ends) === 0;
    };

    if (!(await copyRound())) return 'working';
    if (!force && (await countOlderWorkers(redis, config, upgrade.current)) > 0) return 'waiting for older workers';
    const isSnapshotRunning = (): Promise<boolean> => isInSnapshot(connection, upgrade.current.name);
    if (await isSnapshotRunning()) return 'waiting for a snapshot';

    // All that can be done while writes go on is done now, so that they wait only for the last second's.
    await new Leftovers(source, target, signal).remove(progress.cursor);
    progress = await this.handOverUpkeep(upgrade.current, target, progress);
    await this.save(upgrade, progress);
    while (!(await copyRound()));
    await target.refresh();
    if (await isSnapshotRunning()) return 'waiting for a snapshot';
    await copyRound();
    await this.transitions.endFilling(upgrade);
    return 'working';
  }

  /**
   * Scores are copied, so upkeep need not go through the whole new index. It starts at the index's present end, and
   * the writes that it has yet to follow up in the old index are copied once more, to land after that.
   */
  private async handOverUpkeep(current: IndexInfo, target: IndexClient, progress: CopyProgress): Promise<CopyProgress> {
    const state = new IndexClient(this.parts.connection, stateAlias(this.parts.config), 1, STATE_FORMAT);
    const followed = await readCursor(state, current.uuid, current.shards);
    if (!followed || distance(followed, progress.cursor) > distance(startOf(current), followed)) return progress;
    const cursor = progress.cursor.map((copied, shard) => Math.min(copied, followed[shard] as number));
    return { ...progress, cursor, upkeepStart: await endsOf(target) };
  }

  private async save({ next }: Upgrade, progress: CopyProgress): Promise<void> {
    await this.transitions.saveProgress(next, progress);
    this.progress = progress;
    if (progress.fraction === 1 || monotonicNow() < this.loggedAt + LOG_INTERVAL_MS) return;
    this.loggedAt = monotonicNow();
    const { documents, fraction } = progress;
    this.parts.log.info({ index: next.name, documents, percent: Math.floor(100 * fraction) }, 'filling the new index');
  }

  private async switchOrGiveUp(upgrade: Upgrade): Promise<void> {
    const { current, next } = upgrade;
    const { redis, config, log } = this.parts;
    const startedAt = monotonicNow();
    try {
      await this.finishCopy(upgrade);
      await this.transitions.moveAlias(upgrade);
    } catch (error) {
      if (this.failing?.index !== next.name) this.failing = { index: next.name, since: monotonicNow() };
      if (monotonicNow() < this.failing.since + MAX_FAILING_SWITCH_MS) throw error;
      await this.transitions.abandon(upgrade);
      log.error({ err: error, index: next.name }, 'gave up the new index, because the switch to it keeps failing');
      await this.transitions.thaw(current, frozenAlias(next.name));
      return;
    }
    log.info({ index: next.name, pausedMs: monotonicNow() - startedAt }, 'switched to the new index');
    await closeEarlierJournals(redis, config, next);
  }

  /** Stops writes to the old index, and makes the new one equal to it. */
  private async finishCopy(upgrade: Upgrade): Promise<void> {
    const [source, target] = this.clientsFor(upgrade, finishAlias);
    await this.transitions.freeze(upgrade);
    const ends = await this.finalEndsOf(source);
    await source.refresh();
    await new Copier(source, target).copy(progressOf(upgrade).cursor, ends);
    await target.refresh();
    // The new index has all that the old one has, so it is equal if it has no more.
    const originals = await countDocuments(source);
    if ((await countDocuments(target)) === originals) return;
    await new Leftovers(source, target).remove(ends);
    const copies = await countDocuments(target);
    if (copies !== originals) throw new Error(`the new index has ${copies} documents, and the old one ${originals}`);
  }

  /** Waits until every write has reached every copy of its shard. */
  private async finalEndsOf(source: IndexClient): Promise<number[]> {
    for (let poll = 0; poll < MAX_SETTLING_POLLS; poll++) {
      const positions = (await source.primaries()).shards.map(({ seq_no }) => seq_no);
      if (positions.every((each) => each.global_checkpoint === each.max_seq_no)) {
        return positions.map((each) => each.max_seq_no);
      }
      await pause(20);
    }
    throw new Error('the last writes to the old index have not reached all of its replicas');
  }
}
