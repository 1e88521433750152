import type { Config } from '../config/config.ts';
import { trimPath } from '../nostr/relay-url.ts';

export interface HttpRequest {
  /** Upper case. */
  method: string;
  path: string;
  /** Without the `?`. */
  query: string;
  /** Lower-case names. Repeated headers are joined with commas. */
  headers: Record<string, string | undefined>;
  /** The client's address. IPv4 is always in dotted form. */
  ip: string;
  /** At most MAX_MESSAGE_BYTES. */
  body: Buffer;
}

export interface HttpResponse {
  status: number;
  headers?: Record<string, string>;
  body?: string | Buffer;
}

export const CORS_HEADERS: Record<string, string> = {
  'Access-Control-Allow-Origin': '*',
  'Access-Control-Allow-Methods': 'GET, POST, OPTIONS',
  // The wildcard does not cover Authorization.
  'Access-Control-Allow-Headers': 'Authorization, *',
};

export function jsonResponse(status: number, value: unknown, headers?: Record<string, string>): HttpResponse {
  return { status, headers: { 'Content-Type': 'application/json', ...headers }, body: JSON.stringify(value) };
}

export function textResponse(status: number, text: string): HttpResponse {
  const headers = { 'Content-Type': 'text/plain; charset=utf-8', 'X-Content-Type-Options': 'nosniff' };
  return { status, headers, body: `${text}\n` };
}

/** Whether the Accept list names this media type, other than with `q=0`. */
export function accepts(request: HttpRequest, mediaType: string): boolean {
  return (request.headers.accept ?? '').split(',').some((entry) => {
    const [type, ...parameters] = entry.toLowerCase().split(';');
    return type?.trim() === mediaType && !parameters.some((parameter) => /^\s*q=0(\.0*)?\s*$/.test(parameter));
  });
}

/** RELAY_URL, or else the address that this request was sent to. */
export function relayUrlOf(request: HttpRequest, configured: string | undefined): string {
  return configured ?? `ws://${request.headers.host ?? 'localhost'}${request.path}`;
}

/** NIP-01 allows one endpoint. A proxy may or may not strip the path of RELAY_URL or of an alias. */
export function isAtEndpoint(
  { path }: HttpRequest,
  { RELAY_URL, RELAY_ALIASES = [] }: Pick<Config, 'RELAY_URL' | 'RELAY_ALIASES'>,
): boolean {
  const asked = trimPath(path);
  return asked === '' || [RELAY_URL, ...RELAY_ALIASES].some((url) => url && asked === trimPath(new URL(url).pathname));
}
