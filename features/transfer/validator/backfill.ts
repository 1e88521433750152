import { networkOf } from '../../../lib/limits/addresses.ts';
import { isEphemeral, isGiftWrap, Kind } from '../../../lib/nostr/kinds.ts';
import type { ValidatorContext, ValidatorFeature } from '../../../lib/service/validator-feature.ts';
import { RecentIds } from '../recent-ids.ts';
import { type Announcement, BACKFILL_TOPIC, RELAY_LIST } from '../topics.ts';

/** An announcement can be lost, so an author who goes on posting is announced again after this long. */
const REPEAT_AFTER = 10 * 60_000;

/** Runs after access control and policy, so it hears only of events that they let through. */
export function announceAuthors({ bus }: ValidatorContext): ValidatorFeature {
  const announced = new RecentIds(20_000, REPEAT_AFTER);
  return {
    screen({ pubkey, kind }, { origin, relayUrl, address }) {
      if (origin !== 'client' || isEphemeral(kind) || isGiftWrap(kind) || kind === Kind.Vanish) return undefined;
      if (kind !== RELAY_LIST && announced.has(pubkey)) return undefined;
      announced.add(pubkey);
      bus
        .publish(BACKFILL_TOPIC, { pubkey, relayUrl, sender: networkOf(address) } satisfies Announcement)
        .catch(() => {});
      return undefined;
    },
  };
}
