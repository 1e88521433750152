// Reads a secret key as an operator gives it.
import { readFileSync } from 'node:fs';
import { decode } from 'nostr-tools/nip19';
import { getPublicKey } from 'nostr-tools/pure';
import { decodeText } from './text-file.ts';
import { UsageError } from './usage-error.ts';

/** No error quotes the text, which is a secret even when it is mistyped. */
function parseSecretKey(text: string, origin: string): Uint8Array {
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

/** `keySetting` names the variable that takes the key itself. */
function readKeyFile(path: string, keySetting: string): Uint8Array {
  if (/^(nsec1\w+|[0-9a-f]{64})$/i.test(path)) {
    throw new UsageError(`The key file must be a path. To give the key itself, set ${keySetting}.`);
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
  return parseSecretKey(lines.filter((line) => line !== '' && !line.startsWith('#')).join('\n'), path);
}

/** The key from the `--key-file` flag, or else from the setting `name`, or else from the setting that names its file. */
export function chooseSecretKey(
  name: string,
  { flagFile, key, file }: { flagFile?: string; key?: string; file?: string },
): Uint8Array | undefined {
  if (flagFile) return readKeyFile(flagFile, name);
  if (key) return parseSecretKey(key, name);
  return file ? readKeyFile(file, name) : undefined;
}
