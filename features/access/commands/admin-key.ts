import { readFileSync } from 'node:fs';
import { decode } from 'nostr-tools/nip19';
import { getPublicKey } from 'nostr-tools/pure';
import type { Config } from '../../../lib/config/config.ts';
import { decodeText } from '../../../lib/text-file.ts';
import { UsageError } from '../../../lib/usage-error.ts';

/** No error quotes the text, which is a secret even when it is mistyped. */
function parseKey(text: string, origin: string): Uint8Array {
  const given = text.replace(/^(["'])(.*)\1$/, '$2').toLowerCase();
  if (given.startsWith('npub1'))
    throw new UsageError(`${origin} holds a public key. Signing needs the secret one (nsec).`);
  try {
    const key = /^[0-9a-f]{64}$/.test(given) ? Buffer.from(given, 'hex') : decode(given).data;
    if (key instanceof Uint8Array && getPublicKey(key)) return key;
  } catch {
    // Reported below.
  }
  throw new UsageError(`${origin} must hold one secret key: an nsec, or 64 hex characters.`);
}

function readKeyFile(path: string): Uint8Array {
  if (/^(nsec1\w+|[0-9a-f]{64})$/i.test(path)) {
    throw new UsageError('The key file must be a path. To give the key itself, set ADMIN_SECRET_KEY.');
  }
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new UsageError(`Cannot read the key file ${path} (${(error as NodeJS.ErrnoException).code}).`);
  }
  const lines = decodeText(bytes, path)
    .split(/[\r\n]+/)
    .map((line) => line.trim());
  return parseKey(lines.filter((line) => line !== '' && !line.startsWith('#')).join('\n'), path);
}

export function loadAdminKey(config: Config, keyFile: string | undefined): Uint8Array {
  if (keyFile) return readKeyFile(keyFile);
  if (config.ADMIN_SECRET_KEY) return parseKey(config.ADMIN_SECRET_KEY, 'ADMIN_SECRET_KEY');
  if (config.ADMIN_KEY_FILE) return readKeyFile(config.ADMIN_KEY_FILE);
  throw new UsageError(
    "No key to sign with. Set ADMIN_SECRET_KEY or ADMIN_KEY_FILE to an admin's key, or pass --key-file.",
  );
}
