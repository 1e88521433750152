// The one outbound relay client. Sync, mirrors, backfill and proxy mode all speak through it.
import { monotonicNow } from '../clock.ts';
import { idOfJson, isObject, type NostrEvent, parseEvent, serializeEvent } from '../nostr/event.ts';
import { type Filter, FilterMatcher, withoutAndLists } from '../nostr/filter.ts';
import { isTransient } from '../retry.ts';
import { PeerAuth, type Signer } from './peer-auth.ts';
import {
  type ConnectionOptions,
  type Listener,
  PeerConnection,
  type PeerError,
  PeerFlood,
  PeerRefusal,
  PeerTimeout,
  reasonOf,
} from './peer-connection.ts';
import { fetchInformation } from './peer-information.ts';

export interface Ok {
  accepted: boolean;
  reason: string;
}

export interface PeerOptions extends ConnectionOptions {
  /** The most that one REQ may return. */
  maxPageBytes?: number;
  /** Reads NIP-11, and keeps back events over its size limit, since a relay hangs up on one. Not with `publicOnly`. */
  heedsSizeLimit?: boolean;
  /** Answers the peer's AUTH challenges. */
  signer?: Signer;
}

/** What one or several requests may take in all. Each takes the bytes that it receives out of `bytes`. */
export interface Allowance {
  /** A `monotonicNow()` value. Without one, a request may go on while events keep coming. */
  deadline?: number;
  bytes: number;
}

export interface Page {
  /** Each event's JSON, once, in the peer's order. Only well-formed events that match; signatures are not checked. */
  events: string[];
  /** NIP-67: the peer says that it has no more. */
  finished: boolean;
  /** NIP-67: the peer says that AUTH could bring more. */
  wantsAuth?: boolean;
}

const MAX_PAGE_BYTES = 256 * 1024 * 1024;

/** strfry puts `ERROR: ` before the prefix. */
export function isAuthRequired(reason: string): boolean {
  return /^(ERROR: )?auth-required:/.test(reason);
}

const listenForOk: Listener<Ok> = ([verb, , accepted, reason]) =>
  verb === 'OK' ? { accepted: accepted === true, reason: reasonOf(reason) } : undefined;

/** One connection. When it ends, all that waits on it rejects with a PeerError. */
export class Peer {
  readonly name: string;
  /** Resolves, with the cause, when the connection has ended. */
  readonly closed: Promise<PeerError>;
  /** Absent without a signer. */
  readonly auth?: PeerAuth;
  private readonly connection: PeerConnection;
  private readonly options: PeerOptions;
  private readonly publishing = new Map<string, Promise<Ok>>();
  private maxMessageBytes?: number;
  private noticesClaimed = 0;
  private serial = 0;

  static async connect(url: string, options: PeerOptions): Promise<Peer> {
    const connection = new PeerConnection(url, options);
    const peer = new Peer(connection, options);
    await connection.opened();
    if (options.heedsSizeLimit && !options.publicOnly && peer.isOpen) {
      peer.maxMessageBytes = (await fetchInformation(url))?.limits.max_message_length;
    }
    if (connection.failure) throw connection.failure;
    return peer;
  }

  private constructor(connection: PeerConnection, options: PeerOptions) {
    this.connection = connection;
    this.name = connection.name;
    this.closed = connection.closed;
    this.options = options;
    this.auth = options.signer && new PeerAuth(this.name, options.signer, (event) => this.authenticate(event));
    connection.onChallenge = (challenge) => this.auth?.challenged(challenge);
  }

  get isOpen(): boolean {
    return !this.connection.failure;
  }

  close(): void {
    this.connection.close();
  }

  nextId(): string {
    return `r${++this.serial}`;
  }

  send(...message: unknown[]): void {
    this.connection.send(JSON.stringify(message));
  }

  /** Takes `serializeEvent`'s text, and resolves to the peer's OK. */
  publish(json: string, timeout?: number): Promise<Ok> {
    const frame = `["EVENT",${json}]`;
    if (this.maxMessageBytes !== undefined && Buffer.byteLength(frame) > this.maxMessageBytes) {
      const reason = `blocked: the event is over the peer's limit of ${this.maxMessageBytes} bytes`;
      return Promise.resolve({ accepted: false, reason });
    }
    const id = idOfJson(json);
    let answer = this.publishing.get(id);
    if (answer) return answer;
    const send = async (): Promise<Ok> => {
      const acceptedBefore = this.auth?.accepted ?? 0;
      const ok = await this.exchange(id, frame, listenForOk, timeout);
      const mayRepeat = !ok.accepted && isAuthRequired(ok.reason) && (await this.auth?.hasAdvanced(acceptedBefore));
      return mayRepeat ? send() : ok;
    };
    answer = send().finally(() => this.publishing.delete(id));
    this.publishing.set(id, answer);
    return answer;
  }

  /** As `publish`, for relays that refuse some events with a NOTICE alone. One such event must not stop the rest. */
  async offer(json: string): Promise<Ok> {
    const noticesBefore = this.connection.notices.count;
    try {
      return await this.publish(json);
    } catch (error) {
      // Each NOTICE stands for one event, or a single complaint would write off all that are in flight.
      const unclaimed = Math.max(noticesBefore, this.noticesClaimed);
      if (!(error instanceof PeerTimeout) || this.connection.notices.count <= unclaimed) throw error;
      this.noticesClaimed = unclaimed + 1;
      const { last } = this.connection.notices;
      return { accepted: false, reason: isTransient(last) ? last : `blocked: no OK came; the last notice: ${last}` };
    }
  }

  /** One REQ, up to its EOSE. `&` lists are applied here, after the peer has applied `limit`. */
  async query(
    filter: Filter,
    allowance: Allowance = { bytes: this.options.maxPageBytes ?? MAX_PAGE_BYTES },
  ): Promise<Page> {
    const id = this.nextId();
    const matcher = new FilterMatcher(filter);
    const events = new Map<string, string>();
    const timeout = allowance.deadline && Math.max(1, allowance.deadline - monotonicNow());
    const listen: Listener<Page> = ([verb, , detail]) => {
      if (verb === 'EOSE') {
        const hints: unknown[] = Array.isArray(detail) ? detail : [];
        return { events: [...events.values()], finished: hints.includes('finish'), wantsAuth: hints.includes('auth') };
      }
      const event = verb === 'EVENT' ? wellFormed(detail) : undefined;
      const json = event && serializeEvent(event);
      // Whatever arrives counts, so that a peer cannot keep a request open for ever.
      allowance.bytes -= json?.length ?? 1000;
      if (allowance.bytes < 0) throw new PeerFlood(`${this.name}: it sent too much for one request`);
      if (event && json && matcher.matches(event)) events.set(event.id, json);
      return undefined;
    };
    try {
      return await this.exchange(id, JSON.stringify(['REQ', id, withoutAndLists(filter)]), listen, timeout);
    } finally {
      this.send('CLOSE', id);
    }
  }

  /** Resolves to NIP-45's object as the peer sent it. */
  count(filters: readonly Filter[], timeout?: number): Promise<Record<string, unknown>> {
    const id = this.nextId();
    const listen: Listener<Record<string, unknown>> = ([verb, , result]) =>
      verb === 'COUNT' && isObject(result) ? result : undefined;
    return this.exchange(id, JSON.stringify(['COUNT', id, ...filters]), listen, timeout);
  }

  /** Resolves once new events are flowing. If the peer later ends the subscription, the connection is ended too. */
  async follow(filter: Filter, onEvent: (event: NostrEvent) => void): Promise<void> {
    const id = this.nextId();
    const matcher = new FilterMatcher(filter);
    let isLive = false;
    const hear = ([verb, , detail]: unknown[]): true | undefined => {
      if (verb === 'CLOSED') this.connection.end(`it closed the subscription: ${reasonOf(detail)}`);
      const event = verb === 'EVENT' && isLive ? wellFormed(detail) : undefined;
      if (event && matcher.matches(event)) onEvent(event);
      if (verb !== 'EOSE') return undefined;
      isLive = true;
      this.connection.keepListening(id, hear);
      return true;
    };
    // Some relays take `limit: 0` as no limit, or as a request to close at EOSE.
    await this.exchange(id, JSON.stringify(['REQ', id, { ...withoutAndLists(filter), limit: 1 }]), hear);
  }

  /**
   * Sends a frame and listens for the answers that carry `key`. CLOSED and NEG-ERR reject with a PeerRefusal, unless
   * they ask for an AUTH that then succeeds: the frame is then sent again.
   */
  exchange<T>(key: string, frame: string, listen: Listener<T>, strictTimeout?: number): Promise<T> {
    const { auth } = this;
    const acceptedBefore = auth?.accepted ?? 0;
    const answer = this.connection.exchange(key, frame, listen, strictTimeout);
    if (!auth) return answer;
    return answer.catch(async (error: unknown) => {
      const wantsAuth = error instanceof PeerRefusal && isAuthRequired(error.reason);
      if (!wantsAuth || !(await auth.hasAdvanced(acceptedBefore))) throw error;
      return this.exchange(key, frame, listen, strictTimeout);
    });
  }

  private authenticate(event: NostrEvent): Promise<Ok> {
    return this.connection.exchange(event.id, `["AUTH",${serializeEvent(event)}]`, listenForOk);
  }
}

function wellFormed(value: unknown): NostrEvent | undefined {
  try {
    return parseEvent(value);
  } catch {
    return undefined;
  }
}
