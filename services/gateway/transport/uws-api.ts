// The part of uWebSockets.js that the adapter uses. Both of its packages are optional, so neither can supply types.

export interface WebSocket {
  send(message: string | Uint8Array, isBinary?: boolean, compress?: boolean): number;
  ping(): number;
  cork(write: () => void): void;
  getBufferedAmount(): number;
  end(code: number, reason: string): void;
  close(): void;
}

export interface Request {
  getMethod(): string;
  getUrl(): string;
  getQuery(): string | undefined;
  forEach(visit: (name: string, value: string) => void): void;
}

export interface Response {
  cork(write: () => void): void;
  writeStatus(status: string): void;
  writeHeader(name: string, value: string): void;
  end(body: string | Uint8Array, closeConnection: boolean): void;
  endWithoutBody(): void;
  onAborted(handler: () => void): void;
  onData(handler: (chunk: ArrayBuffer, isLast: boolean) => void): void;
  getRemoteAddress(): ArrayBuffer;
  upgrade(userData: object, key: string, protocol: string, extensions: string, context: unknown): void;
}

/** The user data's properties are copied onto the socket. */
export interface Behavior<UserData> {
  compression: number;
  maxPayloadLength: number;
  idleTimeout: number;
  sendPingsAutomatically: boolean;
  maxBackpressure: number;
  closeOnBackpressureLimit: number;
  upgrade(response: Response, request: Request, context: unknown): void;
  open(socket: WebSocket & UserData): void;
  message(socket: WebSocket & UserData, data: ArrayBuffer): void;
  drain(socket: WebSocket & UserData): void;
  close(socket: UserData): void;
}

export interface App {
  ws<UserData>(pattern: string, behavior: Behavior<UserData>): void;
  any(pattern: string, handler: (response: Response, request: Request) => void): void;
  listen(host: string, port: number, listening: (socket: object | false) => void): void;
  close(): void;
}

export interface Library {
  DISABLED: number;
  SHARED_COMPRESSOR: number;
  SHARED_DECOMPRESSOR: number;
  App(): App;
  us_listen_socket_close(socket: object): void;
}
