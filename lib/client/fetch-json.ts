// Every outbound look-up of a policy: limited in number, size and time, and never redirected.

import type { Agent } from 'undici';
import { Places } from '../shares.ts';
import { publicLookup, refusePrivateHost } from './private-address.ts';

export interface LookupOptions {
  /** A host that a stranger named must be public. The operator may name any. */
  namedBy: 'operator' | 'stranger';
  /** The network of the client whose event needs this. Each has a share of the open look-ups. */
  forClient?: string;
  maxBytes: number;
  timeout: number;
  headers?: Record<string, string>;
  /** Sent as JSON in a POST. */
  body?: unknown;
}

export class HttpError extends Error {
  readonly status: number;
  /** Seconds, from Retry-After. */
  readonly retryAfter?: number;

  constructor(host: string, status: number, retryAfter: unknown) {
    super(`${host} answered ${status}${status >= 300 && status < 400 ? ', and redirects are not followed' : ''}`);
    this.status = status;
    this.retryAfter = Number(retryAfter) || undefined;
  }
}

export class BusyError extends Error {}

// Counted apart, so that strangers' slow hosts cannot crowd out the operator's.
const OPEN_PER_NETWORK = 128;
const open = { operator: new Places(OPEN_PER_NETWORK), stranger: new Places(OPEN_PER_NETWORK) };
let operatorAgent: Agent | undefined;

export async function fetchJson(url: string, options: LookupOptions): Promise<unknown> {
  const { namedBy, forClient = '' } = options;
  if (namedBy === 'stranger') refusePrivateHost(url);
  if (!open[namedBy].take(forClient)) throw new BusyError('too many look-ups are open');
  const { Agent } = await import('undici');
  // An agent remembers each origin, so a stranger's gets one of its own that is then thrown away.
  const agent =
    namedBy === 'stranger' ? new Agent({ connect: { lookup: publicLookup } }) : (operatorAgent ?? new Agent());
  if (namedBy === 'operator') operatorAgent = agent;
  let timer: NodeJS.Timeout | undefined;
  const controller = new AbortController();
  // undici heeds a signal only once it has connected.
  const expiry = new Promise<never>((_, fail) => {
    timer = setTimeout(() => {
      fail(new Error(`${new URL(url).host} did not answer in ${options.timeout} ms`));
      controller.abort();
    }, options.timeout);
  });
  try {
    return await Promise.race([exchange(agent, new URL(url), options, controller.signal), expiry]);
  } finally {
    clearTimeout(timer);
    open[namedBy].release(forClient);
    if (namedBy === 'stranger') void agent.destroy();
  }
}

async function exchange(agent: Agent, url: URL, options: LookupOptions, signal: AbortSignal): Promise<unknown> {
  const posts = options.body !== undefined;
  const { statusCode, headers, body } = await agent.request({
    origin: url.origin,
    path: url.pathname + url.search,
    method: posts ? 'POST' : 'GET',
    headers: {
      accept: 'application/json',
      'user-agent': 'Rookery',
      ...(posts && { 'content-type': 'application/json' }),
      ...options.headers,
    },
    body: posts ? JSON.stringify(options.body) : undefined,
    signal,
  });
  if (statusCode !== 200) {
    // The body is not reported: an error about an API key may quote it.
    await body.dump();
    throw new HttpError(url.host, statusCode, headers['retry-after']);
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > options.maxBytes) throw new Error(`${url.host} sent more than ${options.maxBytes} bytes`);
    chunks.push(chunk);
  }
  try {
    return JSON.parse(new TextDecoder().decode(Buffer.concat(chunks)));
  } catch {
    throw new Error(`${url.host} did not answer with JSON`);
  }
}
