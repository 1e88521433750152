import type { Config } from '../../../lib/config/config.ts';
import { parseSecretKey, readKeyFile } from '../../../lib/secret-key.ts';
import { UsageError } from '../../../lib/usage-error.ts';

export function loadAdminKey(config: Config, keyFile: string | undefined): Uint8Array {
  if (keyFile) return readKeyFile(keyFile, 'ADMIN_SECRET_KEY');
  if (config.ADMIN_SECRET_KEY) return parseSecretKey(config.ADMIN_SECRET_KEY, 'ADMIN_SECRET_KEY');
  if (config.ADMIN_KEY_FILE) return readKeyFile(config.ADMIN_KEY_FILE, 'ADMIN_SECRET_KEY');
  throw new UsageError(
    "No key to sign with. Set ADMIN_SECRET_KEY or ADMIN_KEY_FILE to an admin's key, or pass --key-file.",
  );
}
