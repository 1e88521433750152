// NIP-86's HTTP side. The methods run on a validator, which has the store.

import { networkOf } from '../../../lib/limits/addresses.ts';
import { isObject } from '../../../lib/nostr/event.ts';
import { Refusal, reasonFor } from '../../../lib/nostr/refusal.ts';
import type { GatewayContext } from '../../../lib/service/gateway-feature.ts';
import {
  CORS_HEADERS,
  type HttpRequest,
  type HttpResponse,
  isAtEndpoint,
  jsonResponse,
  relayUrlOf,
} from '../../../lib/service/http.ts';
import { Places } from '../../../lib/shares.ts';
import type { Verifier } from '../../../lib/verifier.ts';
import type { ManagementAnswer, ManagementCall } from '../management.ts';
import { checkSignature } from './auth.ts';
import { readAuthorization } from './nip98.ts';

const CALL_TIMEOUT = 30_000;
/** Anyone can make up a token, and only a validator can tell, so those calls get a bounded share of the queue. */
const SESSION_CALLS_PER_NETWORK = 32;
/** JSON.parse takes depths that overflow the stack when the bus serializes them, which would fail a whole send. */
const MAX_DEPTH = 32;

function respond(status: number, body: { result?: unknown; error?: string }): HttpResponse {
  const headers = {
    ...CORS_HEADERS,
    'Cache-Control': 'no-store',
    ...(status === 401 && { 'WWW-Authenticate': 'Nostr' }),
  };
  return jsonResponse(status, body, headers);
}

function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((item) => isDeeperThan(item, depth - 1));
}

function readBody(body: Buffer): Pick<ManagementCall, 'method' | 'params'> | string {
  let call: unknown;
  try {
    call = JSON.parse(body.toString());
  } catch {
    return 'invalid: the body is not JSON';
  }
  if (!isObject(call) || typeof call.method !== 'string') return 'invalid: "method" must be a string';
  const params = call.params ?? [];
  if (!Array.isArray(params)) return 'invalid: "params" must be an array';
  if (isDeeperThan(params, MAX_DEPTH)) return `invalid: "params" is nested more than ${MAX_DEPTH} deep`;
  return { method: call.method, params };
}

export class ManagementRoute {
  private readonly context: GatewayContext;
  private readonly verifier: () => Verifier;
  private readonly sessionCalls = new Places(SESSION_CALLS_PER_NETWORK);

  constructor(context: GatewayContext, verifier: () => Verifier) {
    this.context = context;
    this.verifier = verifier;
  }

  route(request: HttpRequest): HttpResponse | Promise<HttpResponse> | undefined {
    if (request.method !== 'POST' || !isAtEndpoint(request, this.context.config)) return undefined;
    let caller: ManagementCall['caller'];
    try {
      caller = this.callerOf(request);
    } catch (error) {
      return respond(401, { error: reasonFor(error) });
    }
    const body = readBody(request.body);
    return typeof body === 'string' ? respond(400, { error: body }) : this.forward({ ...body, caller }, request.ip);
  }

  private callerOf(request: HttpRequest): ManagementCall['caller'] {
    const { ADMIN_PUBKEYS = [], RELAY_URL, RELAY_ALIASES } = this.context.config;
    if (ADMIN_PUBKEYS.length === 0) throw new Refusal('restricted', 'the management API is off; set ADMIN_PUBKEYS');
    const token = /^Bearer +(\d{1,11}\.[0-9a-f]{64})$/i.exec(request.headers.authorization ?? '')?.[1];
    if (token) return { token };
    const event = readAuthorization(request, relayUrlOf(request, RELAY_URL), RELAY_ALIASES);
    // The signature first, so that the answer does not tell a stranger who the admins are.
    checkSignature(event, this.verifier());
    if (!ADMIN_PUBKEYS.includes(event.pubkey)) throw new Refusal('restricted', 'this key is not in ADMIN_PUBKEYS');
    return { admin: event.pubkey, signature: event.sig, signedAt: event.created_at };
  }

  private async forward(call: ManagementCall, address: string): Promise<HttpResponse> {
    const network = 'token' in call.caller ? networkOf(address) : undefined;
    if (network !== undefined && !this.sessionCalls.take(network)) {
      return respond(429, { error: 'rate-limited: too many calls at once' });
    }
    try {
      const { unauthorized, ...body } = await this.context.requester.call<ManagementAnswer>(
        'access.manage',
        call,
        CALL_TIMEOUT,
      );
      return respond(unauthorized ? 401 : 200, body);
    } catch (error) {
      return respond(503, { error: reasonFor(error) });
    } finally {
      if (network !== undefined) this.sessionCalls.release(network);
    }
  }
}
