// What a policy module may export. The package exports these types.
import type { Source } from './bus/source.ts';
import type { NostrEvent } from './nostr/event.ts';
import type { Filter } from './nostr/filter.ts';

type Awaitable<T> = T | Promise<T>;

export type PolicyAnswer =
  ['OK', id: string, accepted: boolean, reason: string] | { action: 'shadowReject'; msg?: string };

export interface PolicyClient {
  /** Unique to the connection. */
  id: string;
  ip: string;
  /** Keys authenticated by NIP-42. */
  keys: readonly string[];
}

export interface PolicyQuery {
  verb: 'REQ' | 'COUNT' | 'NEG-OPEN';
  /** The subscription's id. */
  id: string;
  filters: Filter[];
}

/** `call` runs on each validator and the rest on each gateway, in separate instances that share no memory. */
export interface PolicyModule {
  /** Judges an event, as a Nostrify policy does. `signal` aborts when the time is up. */
  call?(event: NostrEvent, signal: AbortSignal, source: Source): Awaitable<PolicyAnswer>;
  /** Returns filters to run in the query's place, a reason to refuse it, or nothing to leave it as it is. */
  request?(query: PolicyQuery, client: PolicyClient): Awaitable<Filter[] | string | undefined>;
  /** True keeps a stored or live event from this client. */
  withhold?(event: NostrEvent, client: PolicyClient): Awaitable<boolean>;
  connect?(client: PolicyClient): Awaitable<void>;
  disconnect?(client: PolicyClient): Awaitable<void>;
  auth?(client: PolicyClient, pubkey: string): Awaitable<void>;
}

/** A default export may also be such a function, or a class. Either is given the rule's `options`. */
export type PolicyModuleFactory<Options = unknown> = (options: Options) => Awaitable<PolicyModule>;

export type Hook = keyof PolicyModule;
