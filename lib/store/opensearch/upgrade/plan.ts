import type { Config } from '../../../config/config.ts';
import type { Logger } from '../../../log.ts';
import type { Connection } from '../connection.ts';
import { frozenAliasesOf, isOlder, readCatalog } from './catalog.ts';
import { Transitions } from './transitions.ts';

/**
 * Begins an upgrade if one is due, and tells whether one is under way. Only `exactShards` lowers the number of
 * shards. OPENSEARCH_SHARDS only raises it, so processes whose settings differ, or are missing, cannot undo one
 * another's work.
 */
export async function planUpgrade(
  { connection, config, log }: { connection: Connection; config: Config; log: Logger },
  exactShards?: number,
): Promise<boolean> {
  const { current, next } = await readCatalog(connection, config);
  const planned = (next ?? current).shards;
  const shards = exactShards ?? Math.max(planned, config.OPENSEARCH_SHARDS);
  if (exactShards === undefined && config.OPENSEARCH_SHARDS < planned) {
    log.info({ shards: planned }, 'the index keeps its shards; `rookery migrate --shards` lowers their number');
  }
  if (next) {
    if (shards !== planned) log.warn({ shards: planned }, 'an upgrade to another number of shards has to end first');
    return true;
  }
  if (shards === planned && !isOlder(current)) return frozenAliasesOf(current).length > 0;
  await new Transitions(connection, config, log).begin(current, shards);
  return true;
}
