import type { StoreContext } from '../../../lib/service/context.ts';
import type { StorageFeature } from '../../../lib/service/storage-feature.ts';
import { listenForCommands } from '../command-socket.ts';
import { intakeOf } from '../intake.ts';

/** Lets `import` and `sync` write through a running embedded relay, and `status` ask it. */
export async function commandSocket({ config, requester, log }: StoreContext): Promise<StorageFeature | undefined> {
  try {
    return {
      stop: await listenForCommands(config.DATA_DIR, {
        intakeFor: (provenance) => intakeOf(requester, config, provenance),
        call: (procedure) => requester.call(procedure, null),
      }),
    };
  } catch (err) {
    // Some file systems hold no sockets, and the relay is still of use there.
    log.warn({ err }, 'cannot listen for commands, so import and sync will work only while the relay is stopped');
    return undefined;
  }
}
