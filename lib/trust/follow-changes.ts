// Tells the one worker that reads all follow lists when any storage worker has changed one.
import type { Bus } from '../bus/bus.ts';
import { Kind } from '../nostr/kinds.ts';
import type { Stoppable } from '../service/context.ts';
import type { StorageFeature } from '../service/storage-feature.ts';

const TOPIC = 'trust.changed';
/** The kinds that add, replace or remove a follow list. */
const CHANGING_KINDS: readonly number[] = [Kind.Follows, Kind.Deletion, Kind.Vanish];
/** Milliseconds for which a worker's changes share one announcement. */
const DELAY = 250;

export interface FollowChanges {
  /** Whether a change has been announced since the last call. */
  take(): boolean;
  /** The storage feature that announces this worker's changes, and that stops `duty` with itself. */
  around(duty: Required<Stoppable>): StorageFeature;
}

export async function watchFollows(bus: Bus): Promise<FollowChanges> {
  let hasChanged = false;
  let announcement: NodeJS.Timeout | undefined;
  await bus.subscribe(TOPIC, () => {
    hasChanged = true;
  });
  const announce = (): void => {
    announcement = undefined;
    bus.publish(TOPIC, {}).catch(() => {});
  };
  return {
    take() {
      const hadChanged = hasChanged;
      hasChanged = false;
      return hadChanged;
    },
    around: (duty) => ({
      committed(records) {
        if (records.some(({ event }) => CHANGING_KINDS.includes(event.kind)))
          announcement ??= setTimeout(announce, DELAY).unref();
      },
      stop() {
        clearTimeout(announcement);
        return duty.stop();
      },
    }),
  };
}
