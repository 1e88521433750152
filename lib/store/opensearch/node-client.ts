// The official client, set up for one node. Retries and the choice of node are left to `Connection`.
import { Agent, type ClientRequest } from 'node:http';
import { Agent as TlsAgent } from 'node:https';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as OpenSearch from '@opensearch-project/opensearch';
import { monotonicNow } from '../../clock.ts';
import type { Credentials } from './credentials.ts';

// The package's entry point also loads a method for each of OpenSearch's APIs, which takes a fifth of a worker's start.
const load = (part: string): unknown => createRequire(import.meta.url)(`@opensearch-project/opensearch/lib/${part}.js`);
const Transport = load('Transport') as typeof OpenSearch.Transport;
const HttpConnection = load('Connection') as typeof OpenSearch.Connection;
const Serializer = load('Serializer') as typeof OpenSearch.Serializer;
const ConnectionPool = load('pool/ConnectionPool') as typeof OpenSearch.ConnectionPool;

const SOCKETS = 64;
const CONNECT_TIMEOUT_MS = 2500;
/** Shorter than any usual load balancer's, so that a write is not sent on a socket that the other side is closing. */
const IDLE_TIMEOUT_MS = 4000;
const RENEW_AWS_CREDENTIALS_MS = 60_000;

export interface Request {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  path: string;
  type?: string;
  payload?: string | Buffer;
  /** A `monotonicNow()` value. */
  deadline: number;
}

export interface Reply {
  status: number;
  /** A string, unless the answer was JSON. */
  body: unknown;
}

/** No answer came. The client's own errors are not passed on, since they hold the whole request. */
export class NetworkError extends Error {
  readonly code?: string;
  /** False only where the request has certainly not left this process. */
  readonly mayHaveArrived: boolean;

  constructor(cause: NodeJS.ErrnoException, mayHaveArrived: boolean) {
    super(cause.message.trim() || cause.code);
    this.code = cause.code;
    this.mayHaveArrived = mayHaveArrived;
  }
}

/** The errors of sockets that never finished connecting. */
const connectErrors = new WeakSet<Error>();

function createAgent(url: URL, { tls }: Credentials): Agent {
  const isTls = url.protocol === 'https:';
  const options = { keepAlive: true, maxSockets: SOCKETS, timeout: IDLE_TIMEOUT_MS };
  const agent = isTls ? new TlsAgent({ ...options, ...tls }) : new Agent(options);
  const connect = agent.createConnection.bind(agent);
  agent.createConnection = (...parameters) => {
    const socket = connect(...parameters) as Socket;
    const giveUp = (): void => void socket.destroy(new Error(`connecting to ${url.host} timed out`));
    const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
    const note = (error: Error): void => void connectErrors.add(error);
    socket.once('error', note).once('close', () => clearTimeout(timer));
    return socket.once(isTls ? 'secureConnect' : 'connect', () => {
      clearTimeout(timer);
      socket.off('error', note);
    });
  };
  return agent;
}

/** The client keeps only the message of a socket's error, which does not tell whether a write was sent. */
function keepingSocketErrors(Base: typeof HttpConnection): typeof HttpConnection {
  return class extends Base {
    override request(...[params, callback]: Parameters<OpenSearch.Connection['request']>): ClientRequest {
      let cause: Error | undefined;
      const note = (error: Error): void => {
        cause = error;
      };
      // The deadline is the only time limit.
      params.timeout = 0;
      const request = super.request(params, (error, response) => {
        // The client would print a later error to standard output, where `rookery export` writes its events.
        if (response) request.removeAllListeners('error').on('error', note);
        callback(error && Object.assign(error, { cause }), response);
      });
      return request.prependListener('error', note);
    }
  };
}

export class NodeClient {
  private readonly agent: Agent;
  private readonly transport: OpenSearch.Transport;
  /** For each request in flight, the function that fails it. */
  private readonly pending = new Set<(reason: Error) => void>();

  constructor(url: URL, credentials: Credentials) {
    const { authorization, signer } = credentials;
    this.agent = createAgent(url, credentials);
    const emit = (): boolean => false;
    const connectionPool = new ConnectionPool({
      emit,
      // The pool takes a function here, which its types leave out.
      agent: (() => this.agent) as object,
      Connection: keepingSocketErrors(signer?.Connection ?? HttpConnection),
      resurrectStrategy: 'none',
    });
    // The signer would leave the port out of `host`.
    connectionPool.addConnection({
      url: new URL(url.origin + url.pathname),
      headers: { host: url.host, ...(authorization && { authorization }) },
    });
    this.transport = new (signer?.Transport ?? Transport)({
      emit,
      connectionPool,
      // It scans each answer twice more, and would refuse one in which a stored value has a key named `__proto__`.
      serializer: new Serializer({ disablePrototypePoisoningProtection: true, enableLongNumeralSupport: false }),
      maxRetries: 0,
      // The signer takes this for how long before their expiry it renews credentials.
      requestTimeout: RENEW_AWS_CREDENTIALS_MS,
      sniffEndpoint: '',
    });
  }

  get isBusy(): boolean {
    return this.pending.size > 0;
  }

  send({ method, path, type, payload, deadline }: Request): Promise<Reply> {
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        clearTimeout(timer);
        this.pending.delete(fail);
      };
      const fail = (reason: Error): void => {
        finish();
        reject(reason);
        request.abort();
      };
      const options = { headers: { 'content-type': type ?? 'application/json', accept: 'application/json' } };
      const request = this.transport.request({ method, path, body: payload }, options, (error, result) => {
        finish();
        if (!error || error.name === 'ResponseError')
          resolve({ status: result.statusCode as number, body: result.body });
        else if (error.name === 'DeserializationError') resolve({ status: result.statusCode as number, body: '' });
        else if (error.name !== 'ConnectionError' && error.name !== 'RequestAbortedError') reject(error);
        else {
          const cause = (error.cause ?? error) as Error;
          // What cut this socket has often cut the idle ones too, and a retry must not meet them.
          if (error.name === 'ConnectionError') this.closeIdleSockets();
          reject(new NetworkError(cause, !connectErrors.has(cause)));
        }
      });
      const timer = setTimeout(
        () => fail(new Error('OpenSearch did not answer in time')),
        Math.min(Math.max(0, deadline - monotonicNow()), 2 ** 31 - 1),
      );
      this.pending.add(fail);
    });
  }

  /** Fails every request in flight and closes every socket. A later request opens new ones. */
  reset(reason: Error): void {
    for (const fail of this.pending) fail(reason);
    this.agent.destroy();
  }

  private closeIdleSockets(): void {
    for (const socket of Object.values(this.agent.freeSockets).flat()) socket?.destroy();
  }
}
