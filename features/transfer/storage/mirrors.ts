import { Counter, Gauge } from 'prom-client';
import type { StoreContext } from '../../../lib/service/context.ts';
import { runOnOneWorker } from '../../../lib/service/duty.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import { accessOf } from '../../access/public.ts';
import { loadSyncSigner } from '../sync-key.ts';
import { Mirror, type MirrorMeters } from './mirror.ts';

/** Workers of earlier versions send here the ids of new events that are too old for the commit log. */
const LATE_TOPIC = 'transfer.late';

function metersOf({ registry }: StoreContext): MirrorMeters {
  const events = new Counter({
    name: 'nostr_mirror_events_total',
    help: 'Events that mirrors moved, by outcome.',
    labelNames: ['peer', 'dir', 'outcome'],
    registers: [registry],
  });
  const connected = new Gauge({
    name: 'nostr_mirror_connected',
    help: '1 on the worker that is connected to this peer.',
    labelNames: ['peer'],
    registers: [registry],
  });
  return {
    moved: (peer, dir, outcome) => events.inc({ peer, dir, outcome }),
    connected: (peer, isConnected) => connected.set({ peer }, Number(isConnected)),
  };
}

/** Runs each of MIRRORS on one storage worker. */
export async function mirrors(context: StoreContext): Promise<StorageFeature> {
  const { rules } = await accessOf(context);
  const meters = metersOf(context);
  const signer = loadSyncSigner(context.config);
  const all = (context.config.MIRRORS ?? []).map((config) => new Mirror(context, config, rules, meters, signer));
  await context.bus.follow({
    entry({ events, uncertain, incomplete }) {
      for (const mirror of all) {
        for (const json of [...events, ...uncertain]) mirror.logged(json);
        if (incomplete) mirror.fallBehind();
      }
    },
    gap() {
      for (const mirror of all) mirror.fallBehind();
    },
  });
  await context.bus.subscribe<string[]>(LATE_TOPIC, (ids) => {
    for (const mirror of all) for (const id of ids) mirror.heardOf(id);
  });
  const duties = all.map((mirror) => {
    meters.connected(mirror.name, false);
    return runOnOneWorker(context, {
      key: `transfer:mirror:${mirror.key}`,
      label: `mirror ${mirror.name}`,
      work: (signal) => mirror.run(signal),
    });
  });
  return {
    committed(records) {
      for (const mirror of all) for (const { event } of records) mirror.stored(event);
    },
    async stop() {
      await Promise.all(duties.map((duty) => duty.stop()));
      await Promise.all(all.map(({ backlog }) => backlog.close()));
    },
  };
}
