// The one outbound relay client. Sync, mirrors, backfill and proxy mode all speak through it.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import type { WebSocket } from 'ws';
import { monotonicNow } from '../clock.ts';
import { idOfJson, isObject, type NostrEvent, parseEvent, serializeEvent } from '../nostr/event.ts';
import { type Filter, FilterMatcher, withoutAndLists } from '../nostr/filter.ts';
import { isTransient } from '../retry.ts';
import { PeerAuth, type Signer } from './peer-auth.ts';
import { fetchInformation } from './peer-information.ts';
import { publicLookup, refusePrivateHost } from './private-address.ts';

// Through the package's ES module wrapper, a worker thread on Node 20 now and then gets no constructor.
const { WebSocket: Socket } = createRequire(import.meta.url)('ws') as typeof import('ws');

export interface Ok {
  accepted: boolean;
  reason: string;
}

/** The connection failed, or the peer fell silent. */
export class PeerError extends Error {}
export class PeerTimeout extends PeerError {}
export class PeerFlood extends PeerError {}

/** The peer said CLOSED or NEG-ERR. */
export class PeerRefusal extends Error {
  readonly reason: string;

  constructor(name: string, reason: string) {
    super(`${name} refused the request: ${reason}`);
    this.reason = reason;
  }
}

export interface PeerOptions {
  /** Milliseconds allowed for connecting, for each answer and for each pong. */
  timeout: number;
  /** For a URL that a stranger chose. */
  publicOnly?: boolean;
  /** The most that one REQ may return. */
  maxPageBytes?: number;
  /** Reads NIP-11, and keeps back events over its size limit, since a relay hangs up on one. Not with `publicOnly`. */
  heedsSizeLimit?: boolean;
  /** Answers the peer's AUTH challenges. */
  signer?: Signer;
  /** Ends the connection. */
  signal?: AbortSignal;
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

/** Hears the messages that carry its key, and every NOTICE. A result other than undefined ends the exchange. */
type Listener<T> = (message: unknown[]) => T | undefined;

interface Exchange {
  hear(message: unknown[]): void;
  fail(error: Error): void;
}

const MAX_FRAME_BYTES = 16 * 1024 * 1024;
const MAX_PAGE_BYTES = 256 * 1024 * 1024;
const MAX_REASON_LENGTH = 500;

/** A URL without the parts that may hold a secret. */
export function nameOfPeer(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname === '/' ? '' : pathname}`;
}

export function reasonOf(value: unknown): string {
  return typeof value === 'string' ? value.slice(0, MAX_REASON_LENGTH) : '';
}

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
  private readonly socket: WebSocket;
  private readonly options: PeerOptions;
  private readonly exchanges = new Map<string, Exchange>();
  private readonly publishing = new Map<string, Promise<Ok>>();
  private failure?: PeerError;
  private maxMessageBytes?: number;
  private notices = { count: 0, last: '' };
  private noticesClaimed = 0;
  private serial = 0;

  static async connect(url: string, options: PeerOptions): Promise<Peer> {
    options.signal?.throwIfAborted();
    if (options.publicOnly) refusePrivateHost(url);
    const peer = new Peer(url, options);
    const opened = once(peer.socket, 'open').catch(() => peer.closed);
    await Promise.race([opened, peer.closed]);
    if (options.heedsSizeLimit && !options.publicOnly && peer.isOpen) {
      peer.maxMessageBytes = (await fetchInformation(url))?.limits.max_message_length;
    }
    if (peer.failure) throw peer.failure;
    return peer;
  }

  private constructor(url: string, options: PeerOptions) {
    this.name = nameOfPeer(url);
    this.options = options;
    this.auth = options.signer && new PeerAuth(this.name, options.signer, (event) => this.authenticate(event));
    this.socket = new Socket(url, {
      maxPayload: MAX_FRAME_BYTES,
      perMessageDeflate: false,
      headers: { 'User-Agent': 'Rookery' },
      ...(options.publicOnly && { lookup: publicLookup }),
    });
    let isHeard = false;
    const heard = (): void => {
      isHeard = true;
    };
    const heartbeat = setInterval(() => {
      if (!isHeard) return this.end('it does not answer');
      isHeard = false;
      this.socket.ping();
    }, options.timeout);
    const abort = (): void => this.close();
    options.signal?.addEventListener('abort', abort);
    this.socket.on('open', heard).on('pong', heard).on('message', heard);
    this.socket.on('message', (data) => this.receive(data.toString()));
    this.socket.on('error', (error: NodeJS.ErrnoException) => this.end(error.message || String(error.code)));
    this.closed = new Promise((resolve) => {
      this.socket.on('close', (code) => {
        clearInterval(heartbeat);
        options.signal?.removeEventListener('abort', abort);
        resolve(this.end(`it closed the connection (code ${code})`));
      });
    });
  }

  get isOpen(): boolean {
    return !this.failure;
  }

  close(): void {
    this.end('the connection was given up');
  }

  nextId(): string {
    return `r${++this.serial}`;
  }

  send(...message: unknown[]): void {
    if (this.isOpen) this.socket.send(JSON.stringify(message));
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
    const noticesBefore = this.notices.count;
    try {
      return await this.publish(json);
    } catch (error) {
      // Each NOTICE stands for one event, or a single complaint would write off all that are in flight.
      const unclaimed = Math.max(noticesBefore, this.noticesClaimed);
      if (!(error instanceof PeerTimeout) || this.notices.count <= unclaimed) throw error;
      this.noticesClaimed = unclaimed + 1;
      const { last } = this.notices;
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
      if (verb === 'CLOSED') this.end(`it closed the subscription: ${reasonOf(detail)}`);
      const event = verb === 'EVENT' && isLive ? wellFormed(detail) : undefined;
      if (event && matcher.matches(event)) onEvent(event);
      if (verb !== 'EOSE') return undefined;
      isLive = true;
      this.exchanges.set(id, { hear, fail: () => {} });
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
    const answer = this.exchangeOnce(key, frame, listen, strictTimeout);
    if (!auth) return answer;
    return answer.catch(async (error: unknown) => {
      const wantsAuth = error instanceof PeerRefusal && isAuthRequired(error.reason);
      if (!wantsAuth || !(await auth.hasAdvanced(acceptedBefore))) throw error;
      return this.exchange(key, frame, listen, strictTimeout);
    });
  }

  private authenticate(event: NostrEvent): Promise<Ok> {
    return this.exchangeOnce(event.id, `["AUTH",${serializeEvent(event)}]`, listenForOk);
  }

  private exchangeOnce<T>(key: string, frame: string, listen: Listener<T>, strictTimeout?: number): Promise<T> {
    const timeout = strictTimeout ?? this.options.timeout;
    if (this.failure) return Promise.reject(this.failure);
    const noticesBefore = this.notices.count;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        const notice = this.notices.count > noticesBefore ? `; its last notice: ${this.notices.last}` : '';
        exchange.fail(new PeerTimeout(`${this.name}: no answer in ${Math.ceil(timeout / 1000)} s${notice}`));
      }, timeout);
      const forget = (): void => {
        clearTimeout(timer);
        if (this.exchanges.get(key) === exchange) this.exchanges.delete(key);
      };
      const exchange: Exchange = {
        fail: (error) => {
          forget();
          reject(error);
        },
        hear: (message) => {
          const [verb, , reason] = message;
          try {
            if (verb === 'CLOSED' || verb === 'NEG-ERR') throw new PeerRefusal(this.name, reasonOf(reason));
            if (verb === 'EVENT' && strictTimeout === undefined) timer.refresh();
            const result = listen(message);
            if (result === undefined) return;
            forget();
            resolve(result);
          } catch (error) {
            exchange.fail(error as Error);
          }
        },
      };
      this.exchanges.set(key, exchange);
      this.socket.send(frame);
    });
  }

  private receive(text: string): void {
    let message: unknown;
    try {
      message = JSON.parse(text);
    } catch {
      return;
    }
    if (!Array.isArray(message) || typeof message[1] !== 'string') return;
    if (message[0] === 'NOTICE') {
      this.notices = { count: this.notices.count + 1, last: reasonOf(message[1]) };
      for (const exchange of [...this.exchanges.values()]) exchange.hear(message);
    } else if (message[0] === 'AUTH') {
      this.auth?.challenged(message[1]);
    } else {
      this.exchanges.get(message[1])?.hear(message);
    }
  }

  private end(cause: string): PeerError {
    if (this.failure) return this.failure;
    this.failure = new PeerError(`${this.name}: ${cause}`);
    for (const exchange of [...this.exchanges.values()]) exchange.fail(this.failure);
    this.exchanges.clear();
    this.socket.terminate();
    return this.failure;
  }
}

function wellFormed(value: unknown): NostrEvent | undefined {
  try {
    return parseEvent(value);
  } catch {
    return undefined;
  }
}
