// What travels on the bus. Everything here survives JSON.stringify.

import type { EventJson } from '../nostr/event-bytes.ts';
import type { Filter } from '../nostr/filter.ts';
import type { CountResult } from '../store/store.ts';
import type { Source } from './source.ts';

export type { Source };

/** Where a request's one reply goes. */
export interface Envelope {
  replyTo: string;
  ref: number;
  /** The sender's `monotonicNow()`. */
  sentAt: number;
}

/** How a gateway lets a validator slow an event down instead of refusing it. */
export interface Pacing {
  /** Milliseconds for which it has been held so far. Absent where the sender cannot hold it. */
  waited?: number;
  /** It has served the `wait` that a validator asked for, and is not charged again. */
  isCharged?: boolean;
}

export interface EventMessage extends Pacing {
  /** The client's `["EVENT", …]` frame, unparsed. */
  frame: string;
  source: Source;
  /** The operator vouches for the signature (`import --no-verify`). Never set for a client. */
  trusted?: boolean;
}

export interface VerifiedMessage {
  json: string;
  vanish?: boolean;
  /** A client sent it. Older workers leave this out. */
  fromClient?: boolean;
  /** The network that sent it, where gateways keep its kind in memory. */
  sender?: string;
}

export type QueryMessage =
  /** `timeLimit` is the milliseconds for which the store may work on it, where that is less than QUERY_TIMEOUT. */
  | { verb: 'REQ' | 'COUNT'; filters: Filter[]; source: Source; timeLimit?: number }
  /** Runs a procedure that a validator feature registered. */
  | { verb: 'CALL'; name: string; params: unknown };

export interface Requests {
  events: EventMessage;
  verified: VerifiedMessage;
  queries: QueryMessage;
}

export type Queue = keyof Requests;
export const QUEUES: readonly Queue[] = ['events', 'verified', 'queries'];

export type Message<Q extends Queue = Queue> = Envelope & { body: Requests[Q] };

export type Answer =
  /** With `wait`, this is no answer for the client: the event is to be sent again after so many milliseconds. */
  (
    | { type: 'ok'; id: string; accepted: boolean; reason: string; wait?: number }
    | { type: 'events'; events: EventJson[]; more?: boolean; gap?: string; unknownWords?: string[] }
    | { type: 'count'; result: CountResult }
    | { type: 'value'; value?: unknown }
    /** The request was refused or could not be done. `reason` has a NIP-01 prefix. */
    | { type: 'failed'; reason: string }
  ) & {
    /** Milliseconds of the store's time that a query cost. */
    took?: number;
  };

export type Reply = Answer & { ref: number };

/** One commit's news for live subscribers. */
export interface LogEntry {
  /** JSON of the events that this commit stored, and of ephemeral ones. */
  events: string[];
  /** JSON of events that an interrupted attempt may have stored without logging them. */
  uncertain: string[];
  /** Outlines of events that the follower did not want, where those remove others or are profiles. */
  skipped?: string[];
  /** The bus address of the worker that logged it. Older workers leave it out, and give `startedAt` in Unix time. */
  from?: string;
  /** That worker's `monotonicNow()` before the first attempt to write. */
  startedAt: number;
  /** Milliseconds from then until it was logged. */
  took?: number;
  /** By id: the `sender` of each event that has one. */
  senders?: Record<string, string>;
  /** Events may have been stored that will never be logged. */
  incomplete?: boolean;
}
