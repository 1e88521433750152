// Sends a large argument straight from the buffers that hold its pieces. Joining them, which ioredis would then do
// again, allocates so much that V8 runs a full collection every second, and in a validator that marks the whole cache.
import type { Socket } from 'node:net';
import { Command } from 'ioredis';
import type { Commands } from './client.ts';

type Argument = string | number;

const bulk = (value: Argument): string => `$${Buffer.byteLength(String(value))}\r\n${value}\r\n`;

class VectoredEval extends Command {
  private readonly pieces: readonly Buffer[];

  constructor(args: Argument[], pieces: readonly Buffer[]) {
    super('eval', args, { replyEncoding: null });
    this.pieces = pieces;
  }

  /** Writes all but the end, which ioredis writes next. */
  override toWritable(socket: Socket): string {
    const args = [this.name, ...(this.args as Argument[])];
    const length = this.pieces.reduce((sum, piece) => sum + piece.length, 0);
    socket.cork();
    socket.write(`*${args.length + 1}\r\n${args.map(bulk).join('')}$${length}\r\n`);
    for (const piece of this.pieces) socket.write(piece);
    process.nextTick(() => socket.uncork());
    return '\r\n';
  }
}

/** Runs a script whose last argument is `pieces`, joined. They must not change until it has answered. */
export function evalWithPieces(
  redis: Commands,
  script: string,
  keys: readonly string[],
  args: readonly Argument[],
  pieces: readonly Buffer[],
): Promise<unknown> {
  const command = new VectoredEval([script, keys.length, ...keys, ...args], pieces);
  redis.sendCommand(command);
  return command.promise;
}
