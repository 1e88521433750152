// NIP-86 from the browser. A change is signed by the extension; a read uses the session that signing in opened.
import { hashPayload } from 'nostr-tools/nip98';
import type { NostrEvent } from '../nostr/event.ts';
import { boot, publicUrl } from './boot.ts';
import { messageOf } from './format.ts';

interface Extension {
  signEvent(event: Omit<NostrEvent, 'id' | 'pubkey' | 'sig'>): Promise<NostrEvent>;
}

export interface Session {
  token: string;
  pubkey: string;
}

const SESSION_KEY = 'rookery.session';
const SESSION_SECONDS = 3600;
/** Fired on `window`, with a notice for the sign-in page as its detail. */
export const SIGNED_OUT = 'rookery-signed-out';

class Unauthorized extends Error {}

export function currentSession(): Session | undefined {
  return JSON.parse(sessionStorage.getItem(SESSION_KEY) ?? 'null') ?? undefined;
}

export function signOut(notice = ''): void {
  sessionStorage.removeItem(SESSION_KEY);
  dispatchEvent(new CustomEvent(SIGNED_OUT, { detail: notice }));
}

async function post<T>(call: object, authorization: string): Promise<T> {
  const response = await fetch(`${boot.base}/`, {
    method: 'POST',
    headers: { 'Content-Type': 'application/nostr+json+rpc', Authorization: authorization },
    body: JSON.stringify(call),
  }).catch(() => {
    throw new Error('The relay could not be reached. Check that it is running.');
  });
  const { result, error } = await response.json().catch(() => ({ error: `The server answered ${response.status}.` }));
  if (error) throw response.status === 401 ? new Unauthorized(error) : new Error(error);
  return result;
}

async function signAndPost<T>(call: object): Promise<{ result: T; pubkey: string }> {
  const extension = (window as { nostr?: Extension }).nostr;
  if (!extension) throw new Error('No signer was found. Install a NIP-07 browser extension, then reload this page.');
  const tags = [
    ['u', publicUrl.replace(/^ws/, 'http')],
    ['method', 'POST'],
    ['payload', hashPayload(call)],
    // Two calls in one second must differ, or the second would look like a replay.
    ['nonce', crypto.getRandomValues(new Uint32Array(2)).join('')],
  ];
  const event = await extension
    .signEvent({ kind: 27235, created_at: Math.floor(Date.now() / 1000), tags, content: '' })
    .catch((error: unknown) => {
      throw new Error(`Your extension did not sign (${messageOf(error)}). Unlock it, and approve the request.`);
    });
  const encoded = btoa(String.fromCharCode(...new TextEncoder().encode(JSON.stringify(event))));
  return { result: await post<T>(call, `Nostr ${encoded}`), pubkey: event.pubkey };
}

export async function signed<T>(method: string, ...params: unknown[]): Promise<T> {
  return (await signAndPost<T>({ method, params })).result;
}

export async function signIn(): Promise<Session> {
  const { result, pubkey } = await signAndPost<Session>({ method: 'createsession', params: [SESSION_SECONDS] });
  const session = { token: result.token, pubkey };
  sessionStorage.setItem(SESSION_KEY, JSON.stringify(session));
  return session;
}

export async function read<T>(method: string, ...params: unknown[]): Promise<T> {
  try {
    return await post<T>({ method, params }, `Bearer ${currentSession()?.token}`);
  } catch (error) {
    if (error instanceof Unauthorized) signOut('Your session has ended. Sign in again.');
    throw error;
  }
}
