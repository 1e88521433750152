import { STATUS_CODES } from 'node:http';
import { createRequire } from 'node:module';
import { SocketAddress } from 'node:net';
import type { EventJson } from '../../../lib/nostr/event-bytes.ts';
import { type HttpRequest, type HttpResponse, textResponse } from '../../../lib/service/http.ts';
import { CompressionBudget, offersDeflate, PLAIN_OFFER } from './compression.ts';
import {
  type Accept,
  BodyReader,
  type Listener,
  NO_BODY,
  type Socket,
  type SocketHandler,
  type Transport,
  type TransportOptions,
} from './transport.ts';
import type * as uws from './uws-api.ts';

const require = createRequire(import.meta.url);

// Truffle's binary is loaded by its path, because the package's entry point falls back to an unsafe imitation.
const BUILDS = [
  'uWebSockets.js',
  `@trufflesuite/uws-js-unofficial/binaries/uws_${process.platform}_${process.arch}_${process.versions.modules}.node`,
];

/** Undefined where no binary loads on this system. */
export function loadUws(): Transport | undefined {
  for (const build of BUILDS) {
    try {
      const library = require(build) as uws.Library;
      const sharesPort = process.platform === 'linux';
      return { name: 'uWebSockets.js', sharesPort, listen: (options) => listen(library, options) };
    } catch {
      // Not installed, or built for another system: try the next.
    }
  }
  return undefined;
}

const CLOSING_BRACKET = 0x5d;
/** The library copies what it is given, so one buffer serves all sockets. */
const scratch = { bytes: Buffer.allocUnsafeSlow(64 * 1024), prefix: '', prefixLength: 0 };
const budget = new CompressionBudget();

/** The library throws on any use of a closed socket, so this forgets the socket as it closes. */
class UwsSocket implements Socket {
  raw?: uws.WebSocket;
  accept?: Accept;
  handler?: SocketHandler;
  isCompressed = false;

  send(frame: string | Uint8Array): void {
    if (this.isCompressed) this.raw?.send(frame, false, budget.spend(frame.length));
    else this.raw?.send(frame);
  }

  // Encoding straight into a buffer spares joining the strings and measuring them, a tenth of a large result's cost.
  sendEvent(prefix: string, json: EventJson): void {
    const { bytes } = scratch;
    if (3 * (prefix.length + json.length) >= bytes.length) {
      this.send(`${prefix}${json}]`);
      return;
    }
    if (scratch.prefix !== prefix) Object.assign(scratch, { prefix, prefixLength: bytes.write(prefix) });
    let end = scratch.prefixLength;
    if (typeof json === 'string') {
      end += bytes.write(json, end);
    } else {
      bytes.set(json, end);
      end += json.length;
    }
    bytes[end] = CLOSING_BRACKET;
    this.send(new Uint8Array(bytes.buffer, 0, end + 1));
  }

  cork(write: () => void): void {
    if (this.raw) this.raw.cork(write);
    else write();
  }

  buffered(): number {
    return this.raw?.getBufferedAmount() ?? 0;
  }

  ping(): void {
    this.raw?.ping();
  }

  close(code: number, reason: string): void {
    this.raw?.end(code, reason);
  }

  terminate(): void {
    this.raw?.close();
  }
}

function addressOf(bytes: Buffer): string {
  const isMappedIpv4 = bytes.length === 16 && bytes.toString('hex', 0, 12) === '00000000000000000000ffff';
  if (bytes.length !== 16 || isMappedIpv4) return bytes.subarray(-4).join('.');
  const address = bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

function readRequest(response: uws.Response, request: uws.Request): HttpRequest {
  const headers: HttpRequest['headers'] = Object.create(null);
  request.forEach((name, value) => {
    headers[name] = name in headers ? `${headers[name]}, ${value}` : value;
  });
  return {
    method: request.getMethod().toUpperCase(),
    path: request.getUrl(),
    query: request.getQuery() ?? '',
    headers,
    ip: addressOf(Buffer.from(response.getRemoteAddress())),
    body: NO_BODY,
  };
}

function respond(
  response: uws.Response,
  method: string,
  { status, headers, body = '' }: HttpResponse,
  close = false,
): void {
  response.cork(() => {
    response.writeStatus(`${status} ${STATUS_CODES[status]}`);
    for (const [name, value] of Object.entries(headers ?? {})) response.writeHeader(name, value);
    const isEmpty = status === 204 || status === 304;
    if (!isEmpty && method !== 'HEAD') return response.end(body, close);
    if (close) return response.end('', true);
    // `endWithoutBody` gets no argument. It sends even `undefined` as a length, and after any length but 0 it takes
    // the response for unfinished, and drops the connection at the next request.
    if (!isEmpty) response.writeHeader('Content-Length', String(Buffer.byteLength(body)));
    response.endWithoutBody();
  });
}

function serve(options: TransportOptions, response: uws.Response, raw: uws.Request): void {
  const request = readRequest(response, raw);
  const reader = new BodyReader(options.maxBodyBytes);
  let done = false;
  const finish = (answer: HttpResponse, close = false): void => {
    if (!done) respond(response, request.method, answer, close);
    done = true;
  };
  response.onAborted(() => {
    done = true;
  });
  response.onData((chunk, isLast) => {
    if (!reader.add(new Uint8Array(chunk))) finish(textResponse(413, 'The request body is too large.'), true);
    else if (isLast) void options.request({ ...request, body: reader.body }).then(finish);
  });
}

function listen(library: uws.Library, options: TransportOptions): Promise<Listener> {
  const app = library.App();
  app.ws<{ socket: UwsSocket }>('/*', {
    compression: options.compression ? library.SHARED_COMPRESSOR | library.SHARED_DECOMPRESSOR : library.DISABLED,
    maxPayloadLength: options.maxFrameBytes,
    idleTimeout: options.idleTimeout,
    sendPingsAutomatically: true,
    maxBackpressure: options.maxBufferedBytes,
    // Otherwise the library would drop frames in silence.
    closeOnBackpressureLimit: 1,
    upgrade(response, raw, context) {
      const request = readRequest(response, raw);
      const decision = options.upgrade(request);
      if (typeof decision !== 'function') return respond(response, request.method, decision, true);
      const socket = new UwsSocket();
      socket.accept = decision;
      socket.isCompressed = options.compression && offersDeflate(request);
      const { headers } = request;
      response.upgrade(
        { socket },
        headers['sec-websocket-key'] ?? '',
        headers['sec-websocket-protocol'] ?? '',
        socket.isCompressed ? PLAIN_OFFER : '',
        context,
      );
    },
    open(raw) {
      const { socket } = raw;
      socket.raw = raw;
      socket.handler = socket.accept?.(socket);
      socket.accept = undefined;
      // It closed during `accept`, before there was a handler to tell.
      if (!socket.raw) socket.handler?.closed();
    },
    message: ({ socket }, data) => socket.handler?.message(Buffer.from(data)),
    drain: ({ socket }) => socket.handler?.drained(),
    close({ socket }) {
      socket.raw = undefined;
      socket.handler?.closed();
    },
  });
  app.any('/*', (response, request) => serve(options, response, request));

  return new Promise((resolve, reject) => {
    app.listen(options.host, options.port, (listenSocket) => {
      if (!listenSocket) return reject(new Error(`cannot listen on ${options.host}:${options.port}`));
      let accepting = true;
      const stopAccepting = (): void => {
        if (accepting) library.us_listen_socket_close(listenSocket);
        accepting = false;
      };
      resolve({
        stopAccepting,
        close() {
          stopAccepting();
          app.close();
        },
      });
    });
  });
}
