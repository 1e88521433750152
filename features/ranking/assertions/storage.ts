// Every storage worker announces what its events engage with, and one of them publishes the assertions.
import { engagementsOf } from '../../../lib/search/engagement.ts';
import type { StoreContext } from '../../../lib/service/context.ts';
import { runOnOneWorker } from '../../../lib/service/duty.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { relayPubkeyOf } from '../../access/public.ts';
import { Asserter } from './asserter.ts';
import { assertEvents } from './events.ts';
import { assertPeople } from './people.ts';
import { MAX_TARGET_LENGTH } from './review.ts';

const ENGAGED_TOPIC = 'assertions.engaged';
const ANNOUNCEMENT_INTERVAL = 500;
const MAX_ANNOUNCED = 1000;
const MAX_WAITING = 50_000;

export async function publishAssertions(context: StoreContext): Promise<StorageFeature> {
  const { bus, config } = context;
  if (config.UPSTREAM_RELAY) throw new UsageError('PUBLISH_ASSERTIONS cannot go with UPSTREAM_RELAY. Unset one.');
  /** The targets that wait to be counted. */
  const engaged = new Set<string>();
  await bus.subscribe<string[]>(ENGAGED_TOPIC, (targets) => {
    for (const target of targets) if (engaged.size < MAX_WAITING) engaged.add(target);
  });
  const asserterFor = async (signal: AbortSignal): Promise<Asserter> =>
    new Asserter(context, await relayPubkeyOf(context, signal), signal);
  const duties = [
    runOnOneWorker(context, {
      key: 'ranking:assert-people',
      label: 'assertions on people',
      work: async (signal) => assertPeople(await asserterFor(signal)),
    }),
    runOnOneWorker(context, {
      key: 'ranking:assert-events',
      label: 'assertions on events',
      work: async (signal) => assertEvents(await asserterFor(signal), engaged),
      onStandby: () => engaged.clear(),
    }),
  ];

  const unannounced = new Set<string>();
  const announcing = setInterval(() => {
    if (unannounced.size > 0) bus.publish(ENGAGED_TOPIC, [...unannounced]).catch(() => {});
    unannounced.clear();
  }, ANNOUNCEMENT_INTERVAL).unref();
  return {
    committed(records) {
      for (const { event } of records) {
        if (unannounced.size >= MAX_ANNOUNCED) return;
        for (const { target } of engagementsOf(event)) if (target.length <= MAX_TARGET_LENGTH) unannounced.add(target);
      }
    },
    async stop() {
      clearInterval(announcing);
      await Promise.all(duties.map((duty) => duty.stop()));
    },
  };
}
