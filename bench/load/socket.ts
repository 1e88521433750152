// A WebSocket client cut down to what a load generator needs, since it shares its cores with the relay. The ws
// package makes a Buffer for each message and a write for each frame; this reads in place and writes runs of frames.
import { randomBytes } from 'node:crypto';
import { connect, type Socket as TcpSocket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { headerOf } from './frames.ts';

/** The bytes are valid only during the call. */
export type OnMessage = (bytes: Buffer, start: number, end: number) => void;

const sharedInput = Buffer.allocUnsafe(1 << 20);
const Opcode = { Close: 8, Ping: 9, Pong: 10 };
const HANDSHAKE_TIMEOUT = 30_000;
const OPENING_AT_ONCE = 100;

export class Socket {
  onMessage: OnMessage = () => {};
  /** Runs after the messages of one read. */
  onRead: () => void = () => {};
  onFailure: (error: Error) => void = () => {};
  private readonly tcp: TcpSocket;
  private onOpen: (() => void) | undefined;
  private partial: Buffer | undefined;
  private fragments: Buffer[] = [];

  private constructor(url: URL) {
    const isSecure = url.protocol === 'wss:';
    const options = {
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || (isSecure ? 443 : 80)),
      onread: { buffer: sharedInput, callback: (length: number) => this.read(length) },
    };
    this.tcp = isSecure ? connectTls({ ...options, servername: options.host }) : connect(options);
    this.tcp.setNoDelay(true);
    this.tcp.on('error', (error) => this.fail(error));
    this.tcp.on('close', () => this.fail(new Error('the relay closed a connection')));
    this.tcp.write(
      `GET ${url.pathname}${url.search} HTTP/1.1\r\nHost: ${url.host}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n` +
        `Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${randomBytes(16).toString('base64')}\r\n\r\n`,
    );
  }

  static open(url: string): Promise<Socket> {
    const socket = new Socket(new URL(url));
    const timer = setTimeout(() => socket.fail(new Error(`${url} did not accept a connection`)), HANDSHAKE_TIMEOUT);
    return new Promise<Socket>((resolve, reject) => {
      socket.onOpen = () => resolve(socket);
      socket.onFailure = reject;
    }).finally(() => clearTimeout(timer));
  }

  /** Bytes that the relay has not yet made room for. */
  get unsent(): number {
    return this.tcp.writableLength;
  }

  send(frames: Buffer): void {
    if (this.tcp.destroyed) this.onFailure(new Error('the relay closed a connection'));
    else this.tcp.write(frames);
  }

  close(): void {
    this.onFailure = () => {};
    this.tcp.destroy();
  }

  private fail(error: Error): void {
    this.tcp.destroy();
    this.onFailure(error);
  }

  private read(length: number): boolean {
    const fresh = sharedInput.subarray(0, length);
    const bytes = this.partial ? Buffer.concat([this.partial, fresh]) : fresh;
    try {
      const used = this.readFrames(bytes, this.onOpen ? this.readHandshake(bytes) : 0);
      this.partial = used < bytes.length ? Buffer.from(bytes.subarray(used)) : undefined;
      this.onRead();
    } catch (error) {
      this.fail(error as Error);
    }
    return true;
  }

  private readHandshake(bytes: Buffer): number {
    const end = bytes.indexOf('\r\n\r\n');
    if (end < 0) return 0;
    const status = bytes.toString('latin1', 0, bytes.indexOf('\r\n'));
    if (!status.startsWith('HTTP/1.1 101'))
      throw new Error(`the relay refused a connection: ${JSON.stringify(status)}`);
    this.onOpen?.();
    this.onOpen = undefined;
    return end + 4;
  }

  /** Returns where the first incomplete frame starts. */
  private readFrames(bytes: Buffer, from: number): number {
    let at = from;
    while (!this.onOpen && at + 2 <= bytes.length) {
      const first = bytes[at] as number;
      const size = (bytes[at + 1] as number) & 127;
      const start = at + (size < 126 ? 2 : size === 126 ? 4 : 10);
      if (start > bytes.length) break;
      const end = start + (size < 126 ? size : size === 126 ? bytes.readUInt16BE(at + 2) : bytes.readUInt32BE(at + 6));
      if (end > bytes.length) break;
      if (first === 0x81) this.onMessage(bytes, start, end);
      else this.readRareFrame(first, Buffer.from(bytes.subarray(start, end)));
      at = end;
    }
    return at;
  }

  private readRareFrame(first: number, payload: Buffer): void {
    const opcode = first & 15;
    if (opcode === Opcode.Close) throw new Error('the relay closed a connection');
    if (opcode === Opcode.Ping) this.send(Buffer.concat([headerOf(payload.length, Opcode.Pong), payload]));
    if (opcode > Opcode.Close) return;
    this.fragments.push(payload);
    if (first < 0x80) return;
    const message = Buffer.concat(this.fragments.splice(0));
    this.onMessage(message, 0, message.length);
  }
}

/** Opens sockets for the length of `use`. Several URLs take turns. */
export async function withSockets<T>(
  url: string | string[],
  count: number,
  use: (sockets: Socket[]) => Promise<T>,
): Promise<T> {
  const urls = [url].flat();
  const sockets: Socket[] = [];
  const open = (index: number): Promise<Socket> => Socket.open(urls[(sockets.length + index) % urls.length] as string);
  try {
    while (sockets.length < count) {
      const length = Math.min(OPENING_AT_ONCE, count - sockets.length);
      const results = await Promise.allSettled(Array.from({ length }, (_, index) => open(index)));
      for (const result of results) if (result.status === 'fulfilled') sockets.push(result.value);
      for (const result of results) if (result.status === 'rejected') throw result.reason;
    }
    return await use(sockets);
  } finally {
    for (const socket of sockets) socket.close();
  }
}

const STALL_SECONDS = 60;

/** Waits for `start` to call `finish`. Rejects if a socket fails, or if `progress` stands still for a minute. */
export function untilFinished(
  sockets: Socket[],
  progress: () => number,
  start: (finish: () => void) => void,
): Promise<void> {
  let watchdog: NodeJS.Timeout;
  return new Promise<void>((resolve, reject) => {
    let last = progress();
    watchdog = setInterval(() => {
      if (progress() === last) reject(new Error(`the relay left a message unanswered for ${STALL_SECONDS} s`));
      last = progress();
    }, STALL_SECONDS * 1000);
    for (const socket of sockets) socket.onFailure = reject;
    start(resolve);
  }).finally(() => clearInterval(watchdog));
}
