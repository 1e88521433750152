import { monotonicNow } from '../../lib/clock.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import { type HealthChecks, ROLL_CALL_TOPIC, STORAGE_BEAT_TOPIC, type StorageBeat } from '../../lib/service/health.ts';
import type { StoreStatus } from '../../lib/store/store.ts';

const CHECK_TIMEOUT = 3000;
const BEAT_TIMEOUT = 5000;

/** A gateway has no store connection: it asks a validator about reads, and listens to storage about writes. */
export async function watchDependencies({ bus, requester }: ServiceContext): Promise<HealthChecks> {
  let writableAt = 0;
  let failingAt = 0;
  await bus.subscribe<StorageBeat>(STORAGE_BEAT_TOPIC, ({ writable }) => {
    if (writable) writableAt = monotonicNow();
    else failingAt = monotonicNow();
  });
  await bus.publish(ROLL_CALL_TOPIC, null);
  return {
    store: () => requester.call<StoreStatus>('store.status', null, CHECK_TIMEOUT),
    async storage() {
      // An idle worker has not met the fault yet, so one failing worker outweighs the others.
      if (monotonicNow() - failingAt < 1500) throw new Refusal('error', 'writes are failing');
      if (monotonicNow() - writableAt > BEAT_TIMEOUT) throw new Refusal('error', 'no storage worker is running');
      return undefined;
    },
  };
}
