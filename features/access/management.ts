// How any area adds methods to the management API (NIP-86). Methods run on a validator.
import { Refusal } from '../../lib/nostr/refusal.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Param } from './params.ts';

export interface Method<P = Record<string, unknown>> {
  /**
   * `read` may also be called with a session token. `secret` reads something that a session must not see. `write`
   * is guarded against replay, and goes to the audit log when it succeeds.
   */
  access: 'read' | 'secret' | 'write';
  /** It does not read the access lists, so it need not wait for them or fail with the store. */
  ignoresLists?: boolean;
  /** By name, in the order of the call's array. */
  params: { [Name in keyof P]: Param<P[Name]> };
  /** Returns a JSON value; nothing stands for `true`. A thrown Refusal becomes the call's `error`. */
  run(params: P, admin: string): unknown;
}

export type Methods = Record<string, Method>;

/** Infers the types that `run` gets from `params`. */
export function method<P>(access: Method['access'], params: Method<P>['params'], run: Method<P>['run']): Method {
  return { access, params, run } as Method;
}

const methodsByBus = new WeakMap<object, Map<string, Method>>();

export function methodsOf(context: Pick<ServiceContext, 'bus'>): Map<string, Method> {
  const methods = methodsByBus.get(context.bus) ?? new Map<string, Method>();
  methodsByBus.set(context.bus, methods);
  return methods;
}

/** Call it from a validator feature's factory. */
export function addMethods(context: Pick<ServiceContext, 'bus'>, added: Methods): void {
  const methods = methodsOf(context);
  for (const [name, definition] of Object.entries(added)) {
    if (methods.has(name)) throw new Error(`the management method ${name} is defined twice`);
    methods.set(name, definition);
  }
}

/** Checks a call's array against the method. A bad value is not quoted, since it could be a misplaced secret key. */
export function readParams(definition: Method, given: readonly unknown[]): Record<string, unknown> {
  const declared = Object.entries(definition.params);
  if (given.slice(declared.length).some((value) => value !== null && value !== '')) {
    throw new Refusal('invalid', `too many params, expected [${declared.map(([name]) => name).join(', ')}]`);
  }
  const entries = declared.map(([name, param], index) => {
    const value = given[index] ?? '';
    if (value === '' && param.isOptional) return [name, undefined];
    const read = index < given.length ? attempt(param, given[index]) : undefined;
    if (read === undefined) throw new Refusal('invalid', `params[${index}] (${name}) must be ${param.expected}`);
    return [name, read];
  });
  return Object.fromEntries(entries);
}

function attempt(param: Param<unknown>, value: unknown): unknown {
  try {
    return param.read(value);
  } catch {
    return undefined;
  }
}

/** What a gateway sends to a validator. */
export interface ManagementCall {
  method: string;
  params: unknown[];
  /** A NIP-98 event that the gateway has verified, or a session's token, which it has not. */
  caller: { admin: string; signature: string; signedAt: number } | { token: string };
}

export interface ManagementAnswer {
  result?: unknown;
  error?: string;
  /** The caller may not make this call: HTTP 401. */
  unauthorized?: boolean;
}

/** Seconds by which a NIP-98 event's time may differ from the clock. */
export const NIP98_WINDOW = 60;
