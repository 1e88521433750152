import { setTimeout as sleep } from 'node:timers/promises';
import { monotonicNow } from '../../clock.ts';
import type { Config } from '../../config/config.ts';
import { UsageError } from '../../usage-error.ts';
import { ClusterNode, SilentNodeError } from './cluster-node.ts';
import { loadCredentials } from './credentials.ts';
import { NetworkError, type Reply, type Request } from './node-client.ts';

const DEFAULT_TIMEOUT_MS = 15_000;
/** The pause before each further attempt, once every node has failed. One URL can be a load balancer for many nodes. */
const RETRY_PAUSES_MS = [0, 100];
const CLOSED = 'the connection to OpenSearch is closed';

export interface ErrorDetail {
  type?: string;
  reason?: string;
  root_cause?: ErrorDetail[];
}

/** OpenSearch's own refusal of a request, or of one item in it. */
export class OpenSearchError extends Error {
  readonly status: number;
  readonly type?: string;

  constructor(status: number, detail?: ErrorDetail) {
    const { type, reason } = detail?.root_cause?.[0] ?? detail ?? {};
    super(`OpenSearch answered ${status}${type ? `: ${type}: ${reason?.slice(0, 300)}` : ''}`);
    this.status = status;
    this.type = type;
  }
}

export interface RequestOptions {
  /** A string or a buffer is sent as it is. */
  body?: object | string | Buffer;
  /** Of a string or a buffer. By default, newline-delimited JSON. */
  contentType?: string;
  /** A `monotonicNow()` value. */
  deadline?: number;
  /** Set where a repeat could change the answer. Such a request is never sent twice. */
  once?: boolean;
}

/** JSON over HTTP to any one of the nodes, in turn. */
export class Connection {
  private readonly nodes: ClusterNode[];
  private turn = 0;
  private isClosed = false;

  constructor(config: Config) {
    const urls = (config.OPENSEARCH_URL ?? []).map((address) => new URL(address));
    if (urls.length === 0) throw new UsageError('OPENSEARCH_URL: expected at least one URL');
    const credentialsFor = loadCredentials(config);
    this.nodes = urls.map((url) => new ClusterNode(url, credentialsFor(url)));
  }

  async request<T>(method: Request['method'], path: string, options: RequestOptions = {}): Promise<T> {
    const { body, deadline = monotonicNow() + DEFAULT_TIMEOUT_MS, once = false } = options;
    const request: Request =
      typeof body === 'string' || Buffer.isBuffer(body)
        ? { method, path, deadline, type: options.contentType ?? 'application/x-ndjson', payload: body }
        : { method, path, deadline, payload: body && JSON.stringify(body) };
    const candidates = this.inOrder();
    for (let attempt = 1; ; attempt++) {
      if (this.isClosed) throw new Error(CLOSED);
      const node = candidates.shift() as ClusterNode;
      try {
        return bodyOf<T>(await node.send(request));
      } catch (error) {
        if (!isNodeFailure(error)) throw error;
        node.isSuspect = true;
        if (once && !(error instanceof NetworkError && !error.mayHaveArrived)) throw error;
        // A second try of a silent node would only wait as long again.
        if (!(error instanceof SilentNodeError)) candidates.push(node);
        const pause = attempt < this.nodes.length ? 0 : RETRY_PAUSES_MS[attempt - this.nodes.length];
        if (pause === undefined || candidates.length === 0 || monotonicNow() + pause >= deadline) throw error;
        if (pause > 0) await sleep(pause);
      }
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const node of this.nodes) node.close(new Error(CLOSED));
  }

  private inOrder(): ClusterNode[] {
    if (this.nodes.length === 1) return [...this.nodes];
    this.turn = (this.turn + 1) % this.nodes.length;
    const rotated = [...this.nodes.slice(this.turn), ...this.nodes.slice(0, this.turn)];
    for (const node of rotated) if (node.isSuspect) node.probe();
    return rotated.sort((a, b) => Number(a.isSuspect) - Number(b.isSuspect));
  }
}

function isNodeFailure(error: unknown): boolean {
  if (error instanceof OpenSearchError) return error.status >= 502;
  return !(error instanceof UsageError);
}

function bodyOf<T>({ status, body }: Reply): T {
  if (status < 300 && typeof body !== 'string') return body as T;
  if (status === 401) {
    throw new UsageError('OpenSearch refused the credentials. Check OPENSEARCH_USERNAME and OPENSEARCH_PASSWORD.');
  }
  throw new OpenSearchError(status, detailOf(status, body));
}

function detailOf(status: number, body: unknown): ErrorDetail | undefined {
  if (status === 413) return { type: 'request_too_large', reason: 'the request is over the size limit' };
  if (typeof body === 'string') {
    // A proxy's error page names the cause in its title, such as a missing client certificate.
    return { type: 'not_json', reason: /<title>([^<]+)/i.exec(body)?.[1] ?? 'the answer is not JSON' };
  }
  // AWS refuses a request in its own format, before OpenSearch sees it.
  const {
    error,
    Message,
    message = Message,
  } = (body ?? {}) as { error?: ErrorDetail; Message?: string; message?: string };
  return error ?? (typeof message === 'string' ? { type: 'refused', reason: message } : undefined);
}
