import { once } from 'node:events';
import { createServer, IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { type HttpRequest, type HttpResponse, textResponse } from '../../../lib/service/http.ts';
import { CompressionBudget, offersDeflate, PLAIN_OFFER } from './compression.ts';
import { type Accept, BodyReader, type Listener, NO_BODY, type Transport, type TransportOptions } from './transport.ts';
import { inflateWithoutState, writeDeflated } from './ws-deflate.ts';

const AS_TEXT = { binary: false, compress: false };
const WITHOUT_STATE = { serverNoContextTakeover: true, clientNoContextTakeover: true };
const budget = new CompressionBudget();
const CLOSING_BRACKET = Buffer.from(']');

export const wsTransport: Transport = { name: 'ws', sharesPort: false, listen };

/** Node takes any Upgrade header for an upgrade, but an offer of HTTP/2 has to be served as a plain request. */
class Request extends IncomingMessage {
  private asksToUpgrade = false;

  get upgrade(): boolean {
    return this.asksToUpgrade && /^websocket$/i.test(this.headers.upgrade ?? '');
  }

  set upgrade(value: boolean) {
    this.asksToUpgrade = value;
  }
}

function readRequest(message: IncomingMessage): HttpRequest {
  const [, path = '/', query = ''] = /^([^?]*)\??(.*)$/s.exec(message.url ?? '/') ?? [];
  const headers: HttpRequest['headers'] = Object.create(null);
  for (const [name, values] of Object.entries(message.headersDistinct)) headers[name] = values?.join(', ');
  const ip = (message.socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
  return { method: message.method ?? 'GET', path, query, headers, ip, body: NO_BODY };
}

function serve(options: TransportOptions, message: IncomingMessage, response: ServerResponse): void {
  const reader = new BodyReader(options.maxBodyBytes);
  const finish = ({ status, headers, body = '' }: HttpResponse): void => {
    const length = status === 204 || status === 304 ? undefined : { 'Content-Length': Buffer.byteLength(body) };
    if (!response.headersSent) response.writeHead(status, { ...headers, ...length }).end(body);
  };
  message.on('data', (chunk: Buffer) => {
    if (reader.add(chunk) || response.headersSent) return;
    response.setHeader('Connection', 'close');
    finish(textResponse(413, 'The request body is too large.'));
  });
  message.on('end', () => {
    if (!response.headersSent) void options.request({ ...readRequest(message), body: reader.body }).then(finish);
  });
}

function refuseUpgrade(stream: Duplex, { status, headers, body = '' }: HttpResponse): void {
  const all = { ...headers, 'Content-Length': Buffer.byteLength(body), Connection: 'close' };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  stream.on('error', () => {});
  stream.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n`);
  stream.end(body, () => stream.destroy());
}

function attach(raw: WebSocket, stream: Duplex, accept: Accept, silences: Map<WebSocket, number>): void {
  const isCompressed = raw.extensions !== '';
  const send = (frame: string | Buffer): void => {
    if (raw.readyState !== raw.OPEN) return;
    if (isCompressed && budget.spend(frame.length)) writeDeflated(stream, frame);
    else raw.send(frame, AS_TEXT);
  };
  const handler = accept({
    isCompressed,
    send,
    sendEvent: (prefix, json) =>
      send(
        typeof json === 'string' ? `${prefix}${json}]` : Buffer.concat([Buffer.from(prefix), json, CLOSING_BRACKET]),
      ),
    cork(write) {
      stream.cork();
      write();
      stream.uncork();
    },
    buffered: () => raw.bufferedAmount,
    ping: () => raw.ping(),
    pause: () => raw.pause(),
    resume: () => raw.resume(),
    close(code, reason) {
      // The closing handshake needs the client's answer to be read.
      raw.resume();
      raw.close(code, reason);
    },
    terminate: () => raw.terminate(),
  });
  silences.set(raw, 0);
  stream.on('data', () => silences.has(raw) && silences.set(raw, 0));
  stream.on('drain', () => handler.drained());
  raw.on('message', (data) => handler.message(data as Buffer));
  // The library closes the socket itself after a protocol error.
  raw.on('error', () => {});
  raw.on('close', () => {
    silences.delete(raw);
    handler.closed();
  });
}

async function listen(options: TransportOptions): Promise<Listener> {
  const server = createServer({ IncomingMessage: Request }, (message, response) => serve(options, message, response));
  const sockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: options.maxFrameBytes,
    perMessageDeflate: WITHOUT_STATE,
  });
  /** How many checks in a row have found each socket silent. */
  const silences = new Map<WebSocket, number>();
  server.on('upgrade', (message, stream, head) => {
    const request = readRequest(message);
    const decision = options.upgrade(request);
    if (typeof decision !== 'function') return refuseUpgrade(stream, decision);
    message.headers['sec-websocket-extensions'] =
      options.compression && offersDeflate(request) ? PLAIN_OFFER : undefined;
    sockets.handleUpgrade(message, stream, head, (raw) => {
      inflateWithoutState(raw, options.maxFrameBytes);
      raw.on('ping', () => raw.bufferedAmount > options.maxBufferedBytes && raw.terminate());
      attach(raw, stream, decision, silences);
    });
  });
  await once(server.listen(options.port, options.host), 'listening');

  const checksPerTimeout = 4;
  const watchdog = setInterval(
    () => {
      for (const [raw, silence] of silences) {
        if (raw.isPaused) continue;
        silences.set(raw, silence + 1);
        if (silence >= checksPerTimeout) raw.terminate();
        else if (silence === checksPerTimeout / 2) raw.ping();
      }
    },
    (options.idleTimeout * 1000) / checksPerTimeout,
  );
  return {
    stopAccepting: () => server.close(),
    close() {
      clearInterval(watchdog);
      server.close();
      server.closeAllConnections();
      for (const raw of silences.keys()) raw.terminate();
    },
  };
}
