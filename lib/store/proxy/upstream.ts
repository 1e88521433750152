import { Peer } from '../../client/peer.ts';
import { PeerError, PeerFlood, PeerRefusal, PeerTimeout } from '../../client/peer-connection.ts';
import { fetchInformation, type PeerInformation } from '../../client/peer-information.ts';
import { monotonicNow } from '../../clock.ts';
import { Refusal } from '../../nostr/refusal.ts';
import { Turns } from '../../shares.ts';

export interface Link extends PeerInformation {
  peer: Peer;
  /** The most events that one REQ has returned. */
  longestAnswer: number;
}

/** One client's query. All of its requests pass the same object, so that it gets one turn among other queries. */
interface Reading {
  deadline: number;
}

/** Below the subscriptions on a connection that common relays allow. */
const MAX_OPEN_REQUESTS = 16;
/** After a failed connect, requests fail at once for this long instead of each trying again. */
const REST_AFTER_FAILURE = 200;

/** The upstream's own words, except that AUTH ends with us: a client that answered it would get no further. */
export function forClient(reason: string): string {
  return reason.startsWith('auth-required:')
    ? 'restricted: the relay that stores the events wants AUTH for this, which a proxy cannot pass on'
    : reason;
}

/** Says what failed without naming the upstream, whose address is not for clients to know. */
export function refusalFor(error: unknown): unknown {
  if (error instanceof PeerRefusal) return Refusal.fromReason(forClient(error.reason).replace(/^ERROR:/, 'error:'));
  if (error instanceof PeerFlood) return new Refusal('blocked', 'the result is too large; ask for fewer events');
  if (!(error instanceof PeerError)) return error;
  const cause = error instanceof PeerTimeout ? 'did not answer in time' : 'cannot be reached';
  return new Refusal('error', `the upstream relay ${cause}, try again`, { cause: error });
}

/** A relay hangs up on a message over its limit, and every client shares this connection. */
export function checkSize({ limits }: Link, payload: string): void {
  const { max_message_length: limit } = limits;
  if (limit !== undefined && Buffer.byteLength(payload) + 24 > limit) {
    throw new Refusal('invalid', `the message is over the limit of ${limit} bytes`);
  }
}

/** A worker's connection to the upstream, made when needed and again after it is lost. */
export class Upstream {
  private readonly url: string;
  private readonly timeout: number;
  private readonly closing = new AbortController();
  private readonly queue = new Turns<() => void, Reading>();
  private openRequests = 0;
  private current?: Promise<Link>;

  constructor(url: string, timeout: number) {
    this.url = url;
    this.timeout = timeout;
  }

  /** Rejects with a PeerTimeout at `deadline`, however long the connect goes on. */
  link(deadline: number): Promise<Link> {
    this.current ??= this.connect();
    return before(deadline, this.current);
  }

  /** Runs a REQ or COUNT when it has a place, with the milliseconds that are left. */
  async request<T>(reading: Reading, run: (link: Link, timeout: number) => Promise<T>): Promise<T> {
    const { deadline } = reading;
    await this.takePlace(reading);
    try {
      const link = await this.link(deadline);
      return await run(link, Math.max(1, deadline - monotonicNow()));
    } finally {
      const next = this.queue.shift();
      if (next) next();
      else this.openRequests--;
    }
  }

  close(): void {
    this.closing.abort();
  }

  private async takePlace(reading: Reading): Promise<void> {
    const { deadline } = reading;
    if (monotonicNow() >= deadline) throw new PeerTimeout();
    if (this.openRequests < MAX_OPEN_REQUESTS) {
      this.openRequests++;
      return;
    }
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => {
        this.queue.delete(reading, enter);
        reject(new PeerTimeout());
      }, deadline - monotonicNow());
      const enter = (): void => {
        clearTimeout(timer);
        resolve();
      };
      this.queue.add(reading, enter);
    });
  }

  private async connect(): Promise<Link> {
    const forget = (): void => {
      this.current = undefined;
    };
    try {
      const peer = await Peer.connect(this.url, { timeout: this.timeout, signal: this.closing.signal });
      void peer.closed.then(forget);
      return { peer, longestAnswer: 0, nips: [], limits: {}, ...(await fetchInformation(this.url)) };
    } catch (error) {
      setTimeout(forget, REST_AFTER_FAILURE).unref();
      throw error;
    }
  }
}

function before<T>(deadline: number, promise: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new PeerTimeout()), Math.max(0, deadline - monotonicNow()));
    promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
