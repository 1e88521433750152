import { lstatSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { npubEncode, nsecEncode } from 'nostr-tools/nip19';
import { generateSecretKey, getPublicKey } from 'nostr-tools/pure';
import { print } from '../../lib/cli/print.ts';
import { UsageError } from '../../lib/usage-error.ts';
import { PLACEHOLDER_KEYS } from '../policy/public.ts';
import { type Answers, answersFor, type Flags } from './answers.ts';

const [ENV_FILE, POLICY_FILE, KEY_FILE] = ['.env', 'policy.yaml', 'admin.key'];
const DEFAULT_PORT = '8000';

function refuseToOverwrite(names: readonly string[]): void {
  const taken = names.filter((name) => lstatSync(name, { throwIfNoEntry: false }));
  if (taken.length > 0) {
    throw new UsageError(
      `This folder has ${taken.join(' and ')} already, so nothing was written. Use an empty folder.`,
    );
  }
}

/** The example of that type, with the admin's key in place of its placeholders. */
function policyFor(type: Answers['type'], npub: string): string {
  const [first = '', ...others] = PLACEHOLDER_KEYS;
  return readFileSync(new URL(`../../../examples/${type}-relay.yaml`, import.meta.url), 'utf8')
    .split(/\r?\n/)
    .filter((line) => !/^# (Put your|Run it with)/.test(line) && !others.some((key) => line.includes(key)))
    .join('\n')
    .replace(first, npub);
}

function networkSettings(url: URL | undefined): string[] {
  if (!url) return ['# Only this machine can connect.', 'HOST=127.0.0.1', `PORT=${DEFAULT_PORT}`];
  const address = `RELAY_URL=${url.href.replace(/\/$/, '')}`;
  if (url.protocol === 'ws:' && url.port) return [address, `PORT=${url.port}`];
  return [
    address,
    '',
    '# A proxy on this machine serves that address, and passes clients on to PORT.',
    'HOST=127.0.0.1',
    `PORT=${DEFAULT_PORT}`,
    'TRUSTED_PROXIES=127.0.0.1',
    '# This keeps /metrics off the public address.',
    'METRICS_PORT=8001',
  ];
}

function settingsFor({ url, admin }: Answers, npub: string): string {
  return [
    "# Rookery's settings. docs/configuration.md lists them all.",
    ...networkSettings(url),
    '',
    `ADMIN_PUBKEYS=${npub}`,
    admin ? '# For `rookery admin`, put your nsec in a file and name it here.' : '# `rookery admin` signs with this.',
    `${admin ? '# ' : ''}ADMIN_KEY_FILE=${KEY_FILE}`,
    `POLICY_FILE=${POLICY_FILE}`,
    '',
  ].join('\n');
}

function writeAll(files: Record<string, string>): void {
  const written: string[] = [];
  try {
    for (const [name, text] of Object.entries(files)) {
      writeFileSync(name, text, { flag: 'wx', mode: name === POLICY_FILE ? 0o644 : 0o600 });
      written.push(name);
    }
  } catch (error) {
    for (const name of written) rmSync(name);
    throw new UsageError(`Cannot write in this folder (${(error as NodeJS.ErrnoException).code}).`);
  }
}

export async function init(flags: Flags): Promise<void> {
  refuseToOverwrite([ENV_FILE, POLICY_FILE]);
  const answers = await answersFor(flags);
  const { type, url, admin } = answers;
  const secretKey = admin ? undefined : generateSecretKey();
  const npub = npubEncode(admin ?? getPublicKey(secretKey as Uint8Array));
  const files = {
    [ENV_FILE]: settingsFor(answers, npub),
    [POLICY_FILE]: policyFor(type, npub),
    ...(secretKey && { [KEY_FILE]: `# The secret key of ${npub}\n${nsecEncode(secretKey)}\n` }),
  };
  refuseToOverwrite(Object.keys(files));
  writeAll(files);

  const needsProxy = url && !(url.protocol === 'ws:' && url.port);
  const from = url?.protocol === 'ws:' ? `http://${url.host}` : url?.host;
  const lines = [
    `Wrote ${Object.keys(files).join(', ')} for a ${type} relay. Its admin is ${npub}.`,
    ...(secretKey ? [`Keep a copy of ${KEY_FILE}, and add the key to your signer to use the console.`] : []),
    ...(type === 'public' ? [] : ["The rules follow the admin's follow list, once that is published to this relay."]),
    '',
    'Next:',
    '  rookery start',
    ...(needsProxy ? [`  caddy reverse-proxy --from ${from} --to 127.0.0.1:${DEFAULT_PORT}`] : []),
  ];
  await print(`${lines.join('\n')}\n`);
}
