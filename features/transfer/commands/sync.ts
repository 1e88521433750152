import { Progress } from '../../../lib/cli/progress.ts';
import { Peer } from '../../../lib/client/peer.ts';
import { nameOfPeer, PeerError, PeerRefusal } from '../../../lib/client/peer-connection.ts';
import { url as urlOf } from '../../../lib/config/setting.ts';
import { printable } from '../../../lib/printable.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { expectStore, openStore } from '../../../lib/store/open.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { loadVisibility } from '../../access/public.ts';
import type { Direction } from '../settings.ts';
import { Sync } from '../sync.ts';
import { loadSyncSigner } from '../sync-key.ts';
import { commandSetup, parseOneFilter } from './selection.ts';
import { openWritePath } from './write-path.ts';

const MAX_REPORTED = 100;

export async function syncWith(
  host: CommandHost,
  url: string,
  { dir, filter: text, keyFile }: { dir: Direction; filter?: string; keyFile?: string },
): Promise<void> {
  if (!urlOf('ws', 'wss').schema.safeParse(url).success)
    throw new UsageError('The URL must start with ws:// or wss://');
  const filter = parseOneFilter(text);
  const { config, log } = await commandSetup(host, 'sync');
  if (dir === 'up' && !config.UPSTREAM_RELAY) expectStore(config);
  const name = nameOfPeer(url);
  const signer = loadSyncSigner(config, keyFile);
  const writePath = await openWritePath(host, config, log, { origin: 'sync', address: name });
  const store = await openStore(config, log);

  let reported = 0;
  // Said last, where they are not lost among the reports on single events.
  const refusals: string[] = [];
  const progress = new Progress('Syncing', () => ({ events: sync.down.total + sync.up.total }));
  const sync: Sync = new Sync({
    store,
    filter,
    dir,
    connect: () => Peer.connect(url, { timeout: config.PEER_TIMEOUT * 1000, heedsSizeLimit: dir !== 'down', signer }),
    visibility: await loadVisibility(store, config),
    write: writePath.intake,
    onNotice: (notice) => progress.say(notice),
    onRefusal: (notice) => refusals.push(notice),
    onOutcome(way, id, outcome, reason) {
      if (outcome !== 'invalid' && outcome !== 'refused' && outcome !== 'failed') return;
      if (++reported <= MAX_REPORTED) progress.say(`${way}: ${id}: ${reason}`);
    },
  });
  try {
    await sync.run();
  } catch (error) {
    throw error instanceof PeerError || error instanceof PeerRefusal ? new UsageError(printable(error.message)) : error;
  } finally {
    progress.stop();
    if (reported > MAX_REPORTED) progress.say(`…and ${reported - MAX_REPORTED} more.`);
    if (sync.withheld > 0)
      progress.say(
        `${name} listed ${sync.withheld} events that it did not send. They need AUTH, or were removed meanwhile.`,
      );
    if (dir !== 'up') progress.say(`Down: ${sync.down}.`);
    if (dir !== 'down') progress.say(`Up: ${sync.up}.`);
    for (const refusal of refusals) progress.say(refusal);
    await Promise.all([store.close(), writePath.close()]);
  }
  if (!sync.isComplete) process.exitCode = 1;
}
