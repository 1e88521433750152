import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { unescape as unescapeUrl } from 'node:querystring';
import type { Config } from '../../config/config.ts';
import { decodeText } from '../../text-file.ts';
import { UsageError } from '../../usage-error.ts';
import { ClusterNode, type Reply } from './cluster-node.ts';

const DEFAULT_TIMEOUT_MS = 15_000;

/** After these the request has certainly not been sent, so even a write may go to another node. */
const NOT_CONNECTED = new Set([
  'ECONNREFUSED',
  'ENOTFOUND',
  'EAI_AGAIN',
  'EHOSTUNREACH',
  'ENETUNREACH',
  'UND_ERR_CONNECT_TIMEOUT',
]);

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
  /** A string is sent as newline-delimited JSON. */
  body?: object | string;
  /** A `Date.now()` value. */
  deadline?: number;
  /** Set where a repeat could change the answer. Such a request is never sent twice. */
  once?: boolean;
}

/** JSON over HTTP to any one of the nodes, in turn. */
export class Connection {
  private readonly nodes: ClusterNode[];
  private turn = 0;

  constructor(config: Config) {
    const ca = config.OPENSEARCH_CA_FILE === undefined ? undefined : readAuthority(config.OPENSEARCH_CA_FILE);
    this.nodes = (config.OPENSEARCH_URL ?? []).map((address) => {
      const url = new URL(address);
      return new ClusterNode(url, authorizationFor(config, url), ca);
    });
    if (this.nodes.length === 0) throw new UsageError('OPENSEARCH_URL: expected at least one URL');
  }

  async request<T>(method: 'GET' | 'POST' | 'PUT', path: string, options: RequestOptions = {}): Promise<T> {
    const { body, deadline = Date.now() + DEFAULT_TIMEOUT_MS, once = false } = options;
    const type = typeof body === 'string' ? 'application/x-ndjson' : 'application/json';
    const payload = typeof body === 'object' ? JSON.stringify(body) : body;
    const abort = new AbortController();
    const timer = setTimeout(
      () => abort.abort(new Error('OpenSearch did not answer in time')),
      Math.min(Math.max(0, deadline - Date.now()), 2 ** 31 - 1),
    );
    try {
      const candidates = this.inOrder();
      for (;;) {
        const node = candidates.shift() as ClusterNode;
        try {
          return parseReply<T>(await node.send({ method, path, type, payload, signal: abort.signal }));
        } catch (error) {
          if (!isNodeFailure(error)) throw error;
          node.isSuspect = true;
          const mayRepeat = !once || NOT_CONNECTED.has((error as NodeJS.ErrnoException).code ?? '');
          if (!mayRepeat || candidates.length === 0 || abort.signal.aborted) throw error;
        }
      }
    } finally {
      clearTimeout(timer);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.close()));
  }

  private inOrder(): ClusterNode[] {
    this.turn = (this.turn + 1) % this.nodes.length;
    const rotated = [...this.nodes.slice(this.turn), ...this.nodes.slice(0, this.turn)];
    for (const node of rotated) if (node.isSuspect && rotated.length > 1) node.probe();
    return rotated.sort((a, b) => Number(a.isSuspect) - Number(b.isSuspect));
  }
}

function isNodeFailure(error: unknown): boolean {
  if (error instanceof OpenSearchError) return error.status >= 502;
  return !(error instanceof UsageError);
}

function parseReply<T>({ status, text }: Reply): T {
  if (status === 401) {
    throw new UsageError('OpenSearch refused the credentials. Check OPENSEARCH_USERNAME and OPENSEARCH_PASSWORD.');
  }
  let reply: unknown;
  try {
    reply = JSON.parse(text);
  } catch {
    throw new OpenSearchError(status, { type: 'not_json', reason: 'the answer is not JSON' });
  }
  if (status < 300) return reply as T;
  throw new OpenSearchError(status, (reply as { error?: ErrorDetail } | null)?.error);
}

function authorizationFor(config: Config, url: URL): string | undefined {
  const credentials = config.OPENSEARCH_USERNAME
    ? `${config.OPENSEARCH_USERNAME}:${config.OPENSEARCH_PASSWORD}`
    : url.username && `${unescapeUrl(url.username)}:${unescapeUrl(url.password)}`;
  return credentials ? `Basic ${Buffer.from(credentials).toString('base64')}` : undefined;
}

function readAuthority(path: string): string {
  try {
    const pem = decodeText(readFileSync(path), path);
    // TLS would silently ignore a file without a certificate.
    new X509Certificate(pem);
    return pem;
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw new UsageError(
      `OPENSEARCH_CA_FILE: ${path} ${syscall ? `cannot be read (${code})` : 'holds no PEM certificate'}`,
    );
  }
}
