import { finalizeEvent } from 'nostr-tools/pure';
import type { Signer } from '../../lib/client/peer-auth.ts';
import type { Config } from '../../lib/config/config.ts';
import { parseSecretKey, readKeyFile } from '../../lib/secret-key.ts';

function keyOf({ SYNC_SECRET_KEY, SYNC_KEY_FILE }: Config, keyFile: string | undefined): Uint8Array | undefined {
  if (keyFile) return readKeyFile(keyFile, 'SYNC_SECRET_KEY');
  if (SYNC_SECRET_KEY) return parseSecretKey(SYNC_SECRET_KEY, 'SYNC_SECRET_KEY');
  return SYNC_KEY_FILE ? readKeyFile(SYNC_KEY_FILE, 'SYNC_SECRET_KEY') : undefined;
}

/** What sync and mirrors answer AUTH with, if the operator has given a key. Throws a UsageError for a bad one. */
export function loadSyncSigner(config: Config, keyFile?: string): Signer | undefined {
  const key = keyOf(config, keyFile);
  return key && ((draft) => finalizeEvent(draft, key));
}
