import { monotonicNow } from '../../lib/clock.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import { onlyIdsOf } from '../../lib/nostr/filter.ts';
import type { GatewayContext, GatewayFeature } from '../../lib/service/gateway-feature.ts';
import { openStore } from '../../lib/store/open.ts';
import { accessOf } from '../access/public.ts';

/** Few enough that even a cold disk holds the gateway's thread for only milliseconds. */
const MAX_IDS = 10;

/**
 * Lets an embedded gateway read a few events by id from SQLite itself. The trip to a validator's thread and back
 * costs several times as much as that read.
 */
export async function lookUpLocally(context: GatewayContext): Promise<GatewayFeature> {
  const { config, log } = context;
  const [store, { rules }] = await Promise.all([openStore(config, log), accessOf(context)]);
  return {
    read(client, filters) {
      const ids = onlyIdsOf(filters);
      if (!ids || ids.length > MAX_IDS) return undefined;
      return store.query(filters, {
        visibility: rules.visibilityFor(client.source.keys),
        now: nowInSeconds(),
        deadline: monotonicNow() + config.QUERY_TIMEOUT * 1000,
        maxBytes: config.MAX_RESULT_BYTES,
      });
    },
    stop: () => store.close(),
  };
}
