import type { Config } from '../../../lib/config/config.ts';
import { chooseSecretKey } from '../../../lib/secret-key.ts';
import { UsageError } from '../../../lib/usage-error.ts';

export function loadAdminKey(config: Config, keyFile: string | undefined): Uint8Array {
  const { ADMIN_SECRET_KEY, ADMIN_KEY_FILE } = config;
  const key = chooseSecretKey('ADMIN_SECRET_KEY', { flagFile: keyFile, key: ADMIN_SECRET_KEY, file: ADMIN_KEY_FILE });
  if (key) return key;
  throw new UsageError(
    "No key to sign with. Set ADMIN_SECRET_KEY or ADMIN_KEY_FILE to an admin's key, or pass --key-file.",
  );
}
