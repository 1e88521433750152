import { fetchInformation, type PeerInformation } from '../../../lib/client/peer-information.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { isGiftWrap } from '../../../lib/nostr/kinds.ts';
import { backOff, pause } from '../../../lib/retry.ts';
import type { GatewayContext, GatewayFeature } from '../../../lib/service/gateway-feature.ts';
import { UPSTREAM_RESUMED_TOPIC } from '../topics.ts';

/** These work whatever the upstream does. Any other needs the upstream to list it too. */
const OURS_ALONE = [1, 11, 13, 42, 86, 91, 98];
/**
 * These cannot work: 43 and 70 store protected events, which takes AUTH; 62 names our URL, not the upstream's; 67
 * and 77 need to see the whole store.
 */
const NEVER = [43, 62, 67, 70, 77];
const SHARED_LIMITS = ['max_message_length', 'max_event_tags', 'max_content_length', 'created_at_upper_limit'];
const REFRESH_INTERVAL = 60_000;

const awaitsGiftWraps = (filter: Filter): boolean =>
  filter.kinds?.some(isGiftWrap) ?? ('#p' in filter || '&p' in filter);

/** Gift wraps are backdated, so the replay after an outage cannot find them. */
export async function closeInboxesAfterOutages({ bus, clients }: GatewayContext): Promise<GatewayFeature> {
  await bus.subscribe(UPSTREAM_RESUMED_TOPIC, () => {
    for (const client of clients) {
      client.closeSubscriptions('error: a message may have been missed in an outage, subscribe again', awaitsGiftWraps);
    }
  });
  return {};
}

/** Trims NIP-11 to what works in front of this upstream. */
export async function describeProxy({ config }: GatewayContext): Promise<GatewayFeature> {
  const url = config.UPSTREAM_RELAY as string;
  const stopping = new AbortController();
  let upstream: PeerInformation | undefined = await fetchInformation(url);
  const refresh = async (): Promise<void> => {
    for (let failures = 0; ; failures++) {
      await pause(upstream ? REFRESH_INTERVAL : backOff(failures, REFRESH_INTERVAL), stopping.signal);
      if (stopping.signal.aborted) return;
      upstream = (await fetchInformation(url)) ?? upstream;
    }
  };
  void refresh();
  return {
    stop: () => stopping.abort(),
    describe(information) {
      const works = (nip: number): boolean => OURS_ALONE.includes(nip) || Boolean(upstream?.nips.includes(nip));
      information.supported_nips = information.supported_nips.filter((nip) => works(nip) && !NEVER.includes(nip));
      for (const name of SHARED_LIMITS) {
        const theirs = upstream?.limits[name];
        if (theirs) information.limitation[name] = Math.min(theirs, Number(information.limitation[name] ?? theirs));
      }
    },
  };
}
