import { finalizeEvent } from 'nostr-tools/pure';
import type { Signer } from '../../lib/client/peer-auth.ts';
import type { Config } from '../../lib/config/config.ts';
import { chooseSecretKey } from '../../lib/secret-key.ts';

/** What sync and mirrors answer AUTH with, if the operator has given a key. Throws a UsageError for a bad one. */
export function loadSyncSigner(config: Config, keyFile?: string): Signer | undefined {
  const { SYNC_SECRET_KEY, SYNC_KEY_FILE } = config;
  const key = chooseSecretKey('SYNC_SECRET_KEY', { flagFile: keyFile, key: SYNC_SECRET_KEY, file: SYNC_KEY_FILE });
  return key && ((draft) => finalizeEvent(draft, key));
}
