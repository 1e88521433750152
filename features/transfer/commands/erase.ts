import type { CommandHost } from '../../../lib/service/feature.ts';
import { withStore } from './selection.ts';

export function eraseRemoved(host: CommandHost, { vacuum }: { vacuum?: boolean }): Promise<void> {
  return withStore(host, 'erase', async (store) => {
    const startedAt = performance.now();
    const mentioned = new Set<string>();
    await store.erase({
      vacuum,
      onWait(what) {
        if (!mentioned.has(what)) console.error(`Waiting for ${what}.`);
        mentioned.add(what);
      },
    });
    console.error(
      `Erased what removed events had left behind, in ${((performance.now() - startedAt) / 1000).toFixed(1)} s.`,
    );
  });
}
