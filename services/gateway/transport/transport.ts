import type { EventJson } from '../../../lib/nostr/event-bytes.ts';
import type { HttpRequest, HttpResponse } from '../../../lib/service/http.ts';

/** A WebSocket. Every method is safe to call after it has closed. */
export interface Socket {
  /** Whether the client takes compressed frames, which cost far more to send. */
  readonly isCompressed: boolean;
  send(frame: string): void;
  /** Sends `prefix`, `json` and a closing bracket as one frame. */
  sendEvent(prefix: string, json: EventJson): void;
  /** Frames sent inside `write` share system calls. */
  cork(write: () => void): void;
  /** Bytes sent that the system has not taken yet. */
  buffered(): number;
  ping(): void;
  /** Stops reading, so that TCP slows the sender down. Only some transports can. */
  pause?(): void;
  resume?(): void;
  close(code: number, reason: string): void;
  /** Ends the connection without a closing handshake. */
  terminate(): void;
}

export interface SocketHandler {
  /** `data` is valid only during the call. */
  message(data: Buffer): void;
  /** `buffered()` has fallen. */
  drained(): void;
  closed(): void;
}

/** Called with the socket once the upgrade is done. */
export type Accept = (socket: Socket) => SocketHandler;

export interface TransportOptions {
  host: string;
  port: number;
  /** A larger frame ends the connection, as does one that inflates to more. */
  maxFrameBytes: number;
  maxBodyBytes: number;
  /** More than the gateway ever leaves in a socket. Only pongs to a client that pings and never reads get this far. */
  maxBufferedBytes: number;
  /** Seconds of silence, pongs included, that end a connection. */
  idleTimeout: number;
  /** Whether to accept permessage-deflate. */
  compression: boolean;
  upgrade(request: HttpRequest): Accept | HttpResponse;
  /** Never rejects. */
  request(request: HttpRequest): Promise<HttpResponse>;
}

export interface Listener {
  /** Accepts no more connections, and leaves open ones alone. */
  stopAccepting(): void;
  /** Ends whatever is still open. */
  close(): void;
}

export interface Transport {
  readonly name: string;
  /** Whether threads of one process can listen on one port. */
  readonly sharesPort: boolean;
  listen(options: TransportOptions): Promise<Listener>;
}

export const NO_BODY: Buffer = Buffer.alloc(0);

/** Gathers a request's body, up to a limit. */
export class BodyReader {
  private readonly chunks: Buffer[] = [];
  private room: number;

  constructor(limit: number) {
    this.room = limit;
  }

  /** False once the body is too large. */
  add(chunk: Uint8Array): boolean {
    this.room -= chunk.length;
    if (this.room >= 0) this.chunks.push(Buffer.from(chunk));
    return this.room >= 0;
  }

  get body(): Buffer {
    return Buffer.concat(this.chunks);
  }
}
