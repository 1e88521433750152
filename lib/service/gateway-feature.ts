import type { Source } from '../bus/messages.ts';
import type { NostrEvent } from '../nostr/event.ts';
import type { Filter } from '../nostr/filter.ts';
import type { Privacy } from '../nostr/visibility.ts';
import type { SearchTest } from '../search/live.ts';
import type { QueryResult } from '../store/store.ts';
import type { ServiceContext, Stoppable } from './context.ts';
import type { HttpRequest, HttpResponse } from './http.ts';

/** A connection, as features see it. Keep state about one in a Map or WeakMap keyed by it. */
export interface Client {
  /** Replaced, not changed, by `authenticate`. */
  readonly source: Source;
  authenticate(pubkey: string): void;
  send(message: readonly unknown[]): void;
  /** Bytes sent and not yet read by the client. */
  readonly unread: number;
  /** Sends CLOSED for every open subscription, or for those with a filter that is `chosen`. */
  closeSubscriptions(reason: string, chosen?: (filter: Filter) => boolean): void;
  /** Ends all that the client has open or is waiting for: subscriptions, COUNTs and what features hold for it. */
  revokeAccess(reason: string): void;
  close(code: number, reason: string): void;
}

export interface ClientQuery {
  /** NEG-OPEN reads events too, so its feature passes it through `GatewayContext.screenQuery`. */
  verb: 'REQ' | 'COUNT' | 'NEG-OPEN';
  id: string;
  filters: Filter[];
}

export interface Verb {
  /** May throw a Refusal. */
  handle(client: Client, message: unknown[]): void;
  /** Answers a bad or oversized message whose second element is `id`. Without this, the client gets a NOTICE. */
  refuse?(client: Client, id: string, reason: string): void;
}

/** NIP-11. */
export interface RelayInformation extends Record<string, unknown> {
  supported_nips: number[];
  limitation: Record<string, number | boolean>;
}

/** Hooks run in the order in which the features are listed. All are optional. */
export interface GatewayFeature extends Stoppable {
  /** The client's real address, where `request.ip` is a proxy's. Runs before every other hook. */
  clientAddress?(request: HttpRequest): string;
  /** A response refuses the WebSocket upgrade. An admitted client may still never reach `opened`. */
  admit?(request: HttpRequest): HttpResponse | undefined;
  opened?(client: Client): void;
  authenticated?(client: Client, pubkey: string): void;
  /** The client may no longer read. A feature ends what it has open for the client, and gives this reason. */
  revoked?(client: Client, reason: string): void;
  closed?(client: Client): void;
  /** Further client messages, by their first element. */
  verbs?: Record<string, Verb>;
  /**
   * Runs before an EVENT frame is queued, still unparsed. A reason refuses it. A number says that a rate limit
   * has counted it, and holds it for that many milliseconds: 0 unless `mayWait`, and bounded by the feature.
   */
  screenEvent?(client: Client, mayWait: boolean): string | number | undefined;
  /** The most milliseconds for which `screenEvent` holds an event. What is left of them may be spent waiting for a slow store. */
  maxEventWait?: number;
  /**
   * Throws a Refusal to refuse a query, or returns the filters to run in its place. The query waits for a promise,
   * so the feature must bound that wait. `signal` aborts when the client no longer wants the answer.
   */
  screenQuery?(client: Client, query: ClientQuery, signal: () => AbortSignal): Screened | Promise<Screened>;
  /** Gives a REQ's stored result, where that is cheaper than asking a validator. */
  read?(client: Client, filters: readonly Filter[]): Promise<QueryResult> | undefined;
  /** Runs just before the client is sent an OK false or a CLOSED. */
  refusing?(client: Client, reason: string): void;
  /** Gets each logged profile, and each event that may match a subscription, while any subscription is open. */
  onLogEvent?(event: NostrEvent): void;
  /** Replaces live matching for a filter with `search`. `filter` is the very object that `screenQuery` returned. */
  liveFilter?(filter: Filter): { filter: Filter; matches: SearchTest } | undefined;
  /**
   * Which events this feature keeps from clients until they authenticate. The gateway words EOSE by it, and sends open
   * subscriptions the rest after AUTH. The feature challenges every client whose query `seeksPrivateEvents`.
   */
  privacy?: Privacy;
  /** True keeps a live event from this client. */
  withholds?(client: Client, event: NostrEvent): boolean | Promise<boolean>;
  /** Returns the part of a stored result (each event's JSON) that this client may have. */
  filterResult?(client: Client, events: string[]): string[] | Promise<string[]>;
  /** Undefined passes the request on. */
  route?(request: HttpRequest): HttpResponse | undefined | Promise<HttpResponse | undefined>;
  describe?(information: RelayInformation): void;
  /** False fails /health and keeps new sockets out, as while the feature waits for its first state. */
  isReady?(): boolean;
}

export type Screened = Filter[] | undefined;

export interface GatewayContext extends ServiceContext {
  readonly clients: ReadonlySet<Client>;
  /** Runs every feature's `screenQuery`, and `refusing` if one refuses. Rejects with the Refusal. */
  screenQuery(client: Client, query: ClientQuery): Promise<Filter[]>;
  /** The NIP-11 document as it stands. */
  information(): RelayInformation;
}

/** Resolves to undefined where the configuration turns the feature off. Must not wait for another service. */
export type GatewayFeatureFactory = (context: GatewayContext) => Promise<GatewayFeature | undefined>;
