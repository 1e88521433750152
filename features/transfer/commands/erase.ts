import { formatBytes } from '../../../lib/cli/sizes.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import type { Store } from '../../../lib/store/store.ts';
import { withStore } from './selection.ts';

/** Resolves to how long it took, as text. */
async function erase(store: Store, vacuum: boolean | undefined): Promise<string> {
  const startedAt = performance.now();
  const mentioned = new Set<string>();
  await store.erase({
    vacuum,
    onWait(what) {
      if (!mentioned.has(what)) console.error(`Waiting for ${what}.`);
      mentioned.add(what);
    },
  });
  return `${((performance.now() - startedAt) / 1000).toFixed(1)} s`;
}

export function eraseRemoved(host: CommandHost, { vacuum }: { vacuum?: boolean }): Promise<void> {
  return withStore(host, 'erase', async (store) => {
    console.error(`Erased what removed events had left behind, in ${await erase(store, vacuum)}.`);
  });
}

export function compact(host: CommandHost): Promise<void> {
  return withStore(host, 'compact', async (store) => {
    const size = async (): Promise<string> => formatBytes((await store.status()).bytes);
    console.error(`Compacting ${await size()}.`);
    const took = await erase(store, true);
    console.error(`The store now takes ${await size()}, after ${took}.`);
  });
}
