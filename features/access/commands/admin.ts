import { hash } from 'node:crypto';
import { finalizeEvent } from 'nostr-tools/pure';
import { print } from '../../../lib/cli/print.ts';
import type { Config } from '../../../lib/config/config.ts';
import { withoutCredentials } from '../../../lib/log.ts';
import { isObject, nowInSeconds } from '../../../lib/nostr/event.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { loadAdminKey } from './admin-key.ts';

interface AdminOptions {
  url?: string;
  relayUrl?: string;
  keyFile?: string;
}

const TIMEOUT = 40_000;

function httpUrlOf(url: string, option: string): string {
  if (/^(ws|http)s?:\/\//i.test(url) && URL.canParse(url)) return new URL(url.replace(/^ws/i, 'http')).href;
  throw new UsageError(`${option}: expected a URL that starts with ws://, wss://, http:// or https://`);
}

function localUrl({ HOST, PORT }: Config): string {
  const host = HOST === '0.0.0.0' || HOST === '::' ? '127.0.0.1' : HOST;
  return `http://${host.includes(':') ? `[${host}]` : host}:${PORT}`;
}

/** Reasons and reports are strangers' text, and JSON leaves some of what a terminal obeys unescaped. */
function printable(text: string): string {
  return text.replace(
    /(?!\n)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Sends one NIP-86 call and prints its result as JSON. The relay reads the params, so they go as they were typed. */
export async function admin(host: CommandHost, method: string, params: string[], options: AdminOptions): Promise<void> {
  const config = await host.loadConfig();
  const key = loadAdminKey(config, options.keyFile);
  if (params.some((param) => /nsec1[0-9a-z]{20}/i.test(param))) {
    throw new UsageError('A param holds a secret key (nsec), so nothing was sent. Use the npub.');
  }
  const url = httpUrlOf(options.url ?? config.RELAY_URL ?? localUrl(config), '--url');
  const body = JSON.stringify({ method, params });
  const tags = [
    ['u', httpUrlOf(options.relayUrl ?? url, '--relay-url')],
    ['method', 'POST'],
    ['payload', hash('sha256', body)],
  ];
  const event = finalizeEvent({ kind: 27235, created_at: nowInSeconds(), tags, content: '' }, key);
  const headers = {
    'Content-Type': 'application/nostr+json+rpc',
    Authorization: `Nostr ${Buffer.from(JSON.stringify(event)).toString('base64')}`,
  };

  const request = { method: 'POST', headers, body, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT) } as const;
  const response = await fetch(url, request).catch((error: Error) => {
    const { code, message } = (error.cause ?? error) as NodeJS.ErrnoException;
    throw new UsageError(withoutCredentials(`Cannot reach ${url} (${typeof code === 'string' ? code : message}).`));
  });
  const answer: unknown = await response.json().catch(() => undefined);
  if (isObject(answer) && answer.error) throw new UsageError(printable(String(answer.error)));
  if (!response.ok || !isObject(answer) || !('result' in answer)) {
    throw new UsageError(`${url} answered HTTP ${response.status}, and not as a relay's management API does.`);
  }
  await print(`${printable(JSON.stringify(answer.result, null, 2))}\n`);
}
