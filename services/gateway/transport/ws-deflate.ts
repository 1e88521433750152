// The ws library keeps two zlib streams of some 300 KB for each connection, and runs them on the thread pool. These
// functions do the same work at once, and keep nothing.
import type { Duplex } from 'node:stream';
import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import * as ws from 'ws';
import { PLAIN_OFFER } from './compression.ts';

// The library's type declarations leave these out.
interface Framer {
  frame(data: Buffer, options: { fin: boolean; opcode: number; rsv1: boolean }): Buffer[];
}
interface Extension {
  decompress(data: Buffer, isLast: boolean, done: (error: unknown, message?: Buffer) => void): void;
}

const { Sender } = ws as unknown as { Sender: Framer };
const COMPRESSED_TEXT = { fin: true, opcode: 1, rsv1: true };
/** A flush ends in these bytes, which the protocol leaves out. */
const TRAILER = Buffer.from([0, 0, 0xff, 0xff]);
const NOTHING = Buffer.alloc(0);
const CloseCode = { BadData: 1007, TooBig: 1009 };

export function writeDeflated(stream: Duplex, frame: string | Buffer): void {
  // Setting up zlib's tables is most of a short frame's cost, so they are no larger than it can use.
  const windowBits = Math.min(15, Math.max(10, 33 - Math.clz32(frame.length)));
  const options = { finishFlush: constants.Z_SYNC_FLUSH, windowBits, memLevel: windowBits - 7, chunkSize: 2048 };
  const deflated = deflateRawSync(frame, options).subarray(0, -TRAILER.length);
  for (const part of Sender.frame(deflated, COMPRESSED_TEXT)) stream.write(part);
}

/** Replaces the socket's inflater. The library still bounds the size and number of a message's fragments. */
export function inflateWithoutState(raw: ws.WebSocket, maxBytes: number): void {
  const extension = (raw as { _extensions?: Record<string, Extension> })._extensions?.[PLAIN_OFFER];
  if (!extension) return;
  const options = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: maxBytes };
  let fragments: Buffer[] = [];
  // The library answers `done` by reading the next frame, so calling it at once would nest without bound.
  extension.decompress = (data, isLast, done) => {
    if (!isLast) {
      // Copied, or a few bytes would keep all that was read with them.
      fragments.push(Buffer.from(data));
      process.nextTick(done, null, NOTHING);
      return;
    }
    const deflated = Buffer.concat([...fragments, data, TRAILER]);
    fragments = [];
    try {
      process.nextTick(done, null, inflateRawSync(deflated, options));
    } catch (error) {
      raw.close(error instanceof RangeError ? CloseCode.TooBig : CloseCode.BadData);
      process.nextTick(done, error);
    }
  };
}
