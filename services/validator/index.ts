import { batchSizes, stageTimer, watchCache } from '../../lib/metrics.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { StoreContext } from '../../lib/service/context.ts';
import { startFeatures, stopFeatures } from '../../lib/service/features.ts';
import type { Service } from '../../lib/service/health.ts';
import type {
  ValidatorContext,
  ValidatorFeature,
  ValidatorFeatureFactory,
} from '../../lib/service/validator-feature.ts';
import { loadVerifier } from '../../lib/verifier.ts';
import { EventLane } from './event-lane.ts';
import { QueryLane } from './query-lane.ts';

/** SQLite answers one query at a time. In a cluster, a batch shares a journal read and a multi-search. */
const QUERY_BATCH = { embedded: 16, cluster: 64 };

export async function startValidator(
  base: StoreContext,
  factories: readonly ValidatorFeatureFactory[],
): Promise<Service> {
  const { bus, config, log, registry, store } = base;
  const verifier = loadVerifier(config.VERIFIER);
  const features: ValidatorFeature[] = [];
  const context: ValidatorContext = {
    ...base,
    visibilityOf: (source) => features.find((feature) => feature.visibility)?.visibility?.(source) ?? SEE_ALL,
  };
  await startFeatures(factories, context, features);

  const observeStage = stageTimer(registry);
  const observeBatch = batchSizes(registry);
  watchCache(registry, () => store.cacheStatistics?.());
  const events = new EventLane(context, features, verifier);
  const queries = new QueryLane(context, features, observeStage);
  const eventConsumer =
    config.VALIDATOR_QUEUES === 'queries'
      ? undefined
      : await bus.consume('events', { maxBatch: 256, concurrency: 2 }, async (messages) => {
          const start = performance.now();
          observeBatch('events', messages.length);
          await events.handle(messages);
          observeStage('validate', performance.now() - start);
        });
  const queryConsumer =
    config.VALIDATOR_QUEUES === 'events'
      ? undefined
      : await bus.consume('queries', { maxBatch: QUERY_BATCH[config.mode], concurrency: 32 }, (messages) => {
          observeBatch('queries', messages.length);
          return queries.handle(messages);
        });

  return {
    checks: { store: () => store.status() },
    facts: Object.assign({ verifier: verifier.name }, ...features.map(({ facts }) => facts)),
    async stop() {
      // Queries stop first, since a procedure may be waiting for an event of its own.
      await queryConsumer?.stop();
      await eventConsumer?.stop();
      await events.settle();
      await stopFeatures(features, log);
    },
  };
}
