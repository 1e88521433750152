// A running embedded relay has no bus outside its process, so commands hand it events on a Unix socket in DATA_DIR.
// The command sends a header line and then one event to a line; the relay answers each, by number, in any order.
// A header that names a procedure instead gets its result as the one answer.

import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, rmdirSync, rmSync, symlinkSync, unlinkSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import type { Ok } from '../../lib/client/peer.ts';
import { reasonFor } from '../../lib/nostr/refusal.ts';
import { UsageError } from '../../lib/usage-error.ts';
import type { Intake, Provenance } from './intake.ts';

const VERSION = 1;
const FOLDER = 'commands';
const SOCKET = 'socket';
/** The kernel's limit is 104 bytes on macOS and 108 on Linux, and Node cuts a longer path without a word. */
const MAX_PATH_BYTES = 100;
const MAX_LINE_LENGTH = 32 * 1024 * 1024;
const MAX_UNANSWERED = 10_000;
const CALL_TIMEOUT = 15_000;

type Answer = [serial: number, accepted: boolean, reason: string];

/** Runs `use` with a path to the socket that is short enough, through a temporary link if need be. */
async function withSocketPath<T>(dataDir: string, use: (path: string) => Promise<T>): Promise<T> {
  const direct = join(dataDir, FOLDER, SOCKET);
  if (Buffer.byteLength(direct) <= MAX_PATH_BYTES) return use(direct);
  const scratch = mkdtempSync(join(tmpdir(), 'rookery-'));
  const link = join(scratch, 'd');
  symlinkSync(join(dataDir, FOLDER), link);
  try {
    return await use(join(link, SOCKET));
  } finally {
    unlinkSync(link);
    rmdirSync(scratch);
  }
}

/** Hands `onLine` each line that arrives, and returns a writer that sends a turn's lines together. */
function speakLines(socket: Socket, onLine: (line: string) => void): (line: string) => void {
  let partial = '';
  let outbox: string[] = [];
  // An error is followed by `close`, which both sides handle.
  socket.on('error', () => {});
  socket.setEncoding('utf8').on('data', (text: string) => {
    const lines = text.split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() as string;
    try {
      if (partial.length > MAX_LINE_LENGTH) socket.destroy();
      else for (const line of lines) onLine(line);
    } catch {
      socket.destroy();
    }
  });
  const flush = (): void => {
    if (socket.writable) socket.write(`${outbox.join('\n')}\n`);
    outbox = [];
  };
  return (line) => {
    if (outbox.push(line) === 1) setImmediate(flush);
  };
}

export interface Relay {
  intakeFor(provenance: Provenance): Intake;
  call(procedure: string): Promise<unknown>;
}

function serve(socket: Socket, relay: Relay): void {
  let intake: Intake | undefined;
  let [received, answered] = [0, 0];
  const send = speakLines(socket, (line) => {
    if (!intake) {
      const { version, procedure, ...provenance } = JSON.parse(line) as Provenance & {
        version: number;
        procedure?: string;
      };
      const endWith = (answer: unknown): unknown => socket.end(`${JSON.stringify(answer)}\n`);
      if (version !== VERSION) endWith([-1, false, 'it is of another release; restart it']);
      else if (procedure === undefined) intake = relay.intakeFor(provenance);
      else
        relay.call(procedure).then(
          (value) => endWith([0, true, value]),
          (error: unknown) => endWith([0, false, reasonFor(error)]),
        );
      return;
    }
    const serial = received++;
    if (received - answered > MAX_UNANSWERED) socket.pause();
    void intake(line).then(({ accepted, reason }) => {
      send(JSON.stringify([serial, accepted, reason] satisfies Answer));
      if (received - ++answered === MAX_UNANSWERED) socket.resume();
    });
  });
}

/** The caller must hold the lock on `dataDir`. Resolves to a function that stops listening. */
export async function listenForCommands(dataDir: string, relay: Relay): Promise<() => void> {
  // The folder keeps other users out, with no moment at which the socket is open to them.
  const folder = join(dataDir, FOLDER);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  chmodSync(folder, 0o700);
  const removeSocket = (): void => rmSync(join(folder, SOCKET), { force: true });
  removeSocket();
  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
    serve(socket, relay);
  });
  server.maxConnections = 32;
  await withSocketPath(dataDir, (path) => once(server.listen(path), 'listening'));
  return () => {
    server.close();
    for (const socket of sockets) socket.destroy();
    removeSocket();
  };
}

function reach(dataDir: string): Promise<Socket | undefined> {
  return withSocketPath(dataDir, async (path) => {
    const attempt = connect(path);
    await once(attempt, 'connect');
    return attempt;
  }).catch((error: NodeJS.ErrnoException) => {
    if (error.code === 'ENOENT' || error.code === 'ECONNREFUSED') return undefined;
    if (error.code === 'EACCES') throw new UsageError(`Run this command as the user that owns ${dataDir}.`);
    throw error;
  });
}

export async function callRelay<T>(dataDir: string, procedure: string): Promise<T> {
  const socket = await reach(dataDir);
  if (!socket) throw new UsageError(`No relay is running on ${dataDir}. Start it, or set DATA_DIR to its folder.`);
  socket.setTimeout(CALL_TIMEOUT, () => socket.destroy()).write(`${JSON.stringify({ version: VERSION, procedure })}\n`);
  const answer = await json(socket).catch(() => [0, false, 'it is stuck, or of an older release']);
  const [, isDone, result] = answer as [number, boolean, T];
  if (!isDone) throw new UsageError(`The relay did not answer: ${result}.`);
  return result;
}

/** Resolves to undefined where nothing listens. The intake rejects once the relay has gone. */
export async function connectToRelay(
  dataDir: string,
  provenance: Provenance,
): Promise<{ intake: Intake; close(): void } | undefined> {
  const socket = await reach(dataDir);
  if (!socket) return undefined;

  const waiting = new Map<number, { resolve(ok: Ok): void; reject(error: Error): void }>();
  let serial = 0;
  let cause = 'it has stopped. It is safe to run this command again';
  const failure = (): UsageError => new UsageError(`The relay takes no more events: ${cause}.`);
  const send = speakLines(socket, (line) => {
    const [answered, accepted, reason] = JSON.parse(line) as Answer;
    if (answered < 0) cause = reason;
    waiting.get(answered)?.resolve({ accepted, reason });
    waiting.delete(answered);
  });
  socket.on('close', () => {
    for (const { reject } of waiting.values()) reject(failure());
    waiting.clear();
  });
  send(JSON.stringify({ version: VERSION, ...provenance }));
  return {
    intake: (json) =>
      new Promise((resolve, reject) => {
        if (socket.destroyed) return reject(failure());
        waiting.set(serial++, { resolve, reject });
        // In JSON a line break can only be white space.
        send(json.replaceAll('\n', ' '));
      }),
    close: () => socket.destroy(),
  };
}
