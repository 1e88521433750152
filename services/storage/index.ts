import { batchSizes, watchStore } from '../../lib/metrics.ts';
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import { startFeatures, stopFeatures } from '../../lib/service/features.ts';
import { ROLL_CALL_TOPIC, type Service, STORAGE_BEAT_TOPIC, type StorageBeat } from '../../lib/service/health.ts';
import type { StorageFeatureFactory } from '../../lib/service/storage-feature.ts';
import { Committer } from './committer.ts';
import { runUpkeep } from './upkeep.ts';

/** SQLite blocks its thread. A batch that took all the events in flight would leave the validators idle meanwhile. */
const MAX_BATCH = { embedded: 450, cluster: 1000 };

export async function startStorage(
  context: StoreContext,
  factories: readonly StorageFeatureFactory[],
): Promise<Service> {
  const { bus, log, registry, store } = context;
  const features = await startFeatures(factories, context);
  const committer = new Committer(context, features);
  const observeBatch = batchSizes(registry);
  watchStore(registry, store);
  // One more than may be written at once, so that the next batch is at hand when a write ends.
  const consumer = await bus.consume(
    'verified',
    { maxBatch: MAX_BATCH[context.config.mode], concurrency: committer.maxWrites + 1 },
    (messages, redelivered, makeRoom) => {
      observeBatch('verified', messages.length);
      return committer.handle(messages, redelivered, makeRoom);
    },
  );

  // Gateways notice a missing beat, so a failure to publish needs no handling here.
  const beat = (): void => {
    bus.publish(STORAGE_BEAT_TOPIC, { writable: !committer.isFailing } satisfies StorageBeat).catch(() => {});
  };
  await bus.subscribe(ROLL_CALL_TOPIC, beat);
  const beats = setInterval(beat, 1000);
  beat();

  const stopping = new AbortController();
  const upkeep = runUpkeep(context, () => committer.isSaturated, stopping.signal);
  return {
    checks: {
      store: async () => {
        if (committer.isFailing) throw new Refusal('error', 'writes are failing');
        return store.status();
      },
    },
    facts: {},
    async stop() {
      stopping.abort();
      clearInterval(beats);
      // Features stop first, since they may be waiting for events of their own to be stored.
      await stopFeatures(features, log);
      await Promise.all([consumer.stop(), upkeep]);
    },
  };
}
