// A WebSocket to another relay, on which each request waits for the messages that carry its key.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import type { WebSocket } from 'ws';
import { publicLookup, refusePrivateHost } from './private-address.ts';

// Through the package's ES module wrapper, a worker thread on Node 20 now and then gets no constructor.
const { WebSocket: Socket } = createRequire(import.meta.url)('ws') as typeof import('ws');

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

export interface ConnectionOptions {
  /** Milliseconds allowed for connecting, for each answer and for each pong. */
  timeout: number;
  /** For a URL that a stranger chose. */
  publicOnly?: boolean;
  /** Ends the connection. */
  signal?: AbortSignal;
}

/** Hears the messages that carry its key, and every NOTICE. A result other than undefined ends the exchange. */
export type Listener<T> = (message: unknown[]) => T | undefined;

interface Exchange {
  hear(message: unknown[]): void;
  fail(error: Error): void;
}

const MAX_FRAME_BYTES = 16 * 1024 * 1024;
const MAX_REASON_LENGTH = 500;

/** A URL without the parts that may hold a secret. */
export function nameOfPeer(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname === '/' ? '' : pathname}`;
}

export function reasonOf(value: unknown): string {
  return typeof value === 'string' ? value.slice(0, MAX_REASON_LENGTH) : '';
}

/** When it ends, all that waits on it rejects with a PeerError. */
export class PeerConnection {
  readonly name: string;
  /** Resolves, with the cause, when the connection has ended. */
  readonly closed: Promise<PeerError>;
  failure?: PeerError;
  notices = { count: 0, last: '' };
  onChallenge?: (challenge: string) => void;
  private readonly socket: WebSocket;
  private readonly timeout: number;
  private readonly exchanges = new Map<string, Exchange>();

  constructor(url: string, options: ConnectionOptions) {
    options.signal?.throwIfAborted();
    if (options.publicOnly) refusePrivateHost(url);
    this.name = nameOfPeer(url);
    this.timeout = options.timeout;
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

  /** Resolves when the connection is open, or has failed. */
  async opened(): Promise<void> {
    await Promise.race([once(this.socket, 'open').catch(() => this.closed), this.closed]);
  }

  close(): void {
    this.end('the connection was given up');
  }

  send(frame: string): void {
    if (!this.failure) this.socket.send(frame);
  }

  /** Goes on hearing the messages that carry `key`, after its exchange has ended. */
  keepListening(key: string, hear: Exchange['hear']): void {
    this.exchanges.set(key, { hear, fail: () => {} });
  }

  /** Sends a frame and listens for the answers that carry `key`. CLOSED and NEG-ERR reject with a PeerRefusal. */
  exchange<T>(key: string, frame: string, listen: Listener<T>, strictTimeout?: number): Promise<T> {
    const timeout = strictTimeout ?? this.timeout;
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
      this.onChallenge?.(message[1]);
    } else {
      this.exchanges.get(message[1])?.hear(message);
    }
  }

  end(cause: string): PeerError {
    if (this.failure) return this.failure;
    this.failure = new PeerError(`${this.name}: ${cause}`);
    for (const exchange of [...this.exchanges.values()]) exchange.fail(this.failure);
    this.exchanges.clear();
    this.socket.terminate();
    return this.failure;
  }
}
