// Events that arrive at a steady rate beside readers, and what a relay held at any moment meanwhile.
import type { Holdings } from '../model/model.ts';
import type { Answer } from './ask.ts';
import { hexAt, KEY_DIGITS, subjectAt, Type, typeAt } from './frames.ts';
import type { EventFrames } from './publish.ts';
import { type Socket, untilFinished } from './socket.ts';

function countBefore(rising: number[], time: number): number {
  let [low, high] = [0, rising.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((rising[middle] as number) < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Arrivals {
  /** The reason for each `OK false`, by the event's place. */
  readonly refusals = new Map<number, string>();
  /** How long events have been arriving. */
  seconds = 0;
  private readonly socket: Socket;
  private readonly frames: EventFrames;
  private readonly rate: number;
  private readonly sentAt: number[] = [];
  /** When each event and all before it had their OK. */
  private readonly storedAt: number[] = [];
  private readonly isAnswered: Uint8Array;

  constructor(socket: Socket, frames: EventFrames, rate: number) {
    this.socket = socket;
    this.frames = frames;
    this.rate = rate;
    this.isAnswered = new Uint8Array(frames.count);
    socket.onMessage = (bytes, start, end) => {
      if (typeAt(bytes, start) !== Type.Ok) return;
      const place = frames.places.get(hexAt(bytes, subjectAt(bytes, start, end), KEY_DIGITS));
      if (place === undefined || this.isAnswered[place]) throw new Error('an OK that no event awaited');
      const [, , accepted, reason] = JSON.parse(bytes.toString('utf8', start, end));
      if (accepted !== true) this.refusals.set(place, String(reason));
      this.isAnswered[place] = 1;
      while (this.isAnswered[this.storedAt.length]) this.storedAt.push(performance.now());
    };
  }

  get sent(): number {
    return this.sentAt.length;
  }

  /** Sends on schedule while `work` runs, whatever the relay does, and then waits for every OK. */
  async during<T>(work: () => Promise<T>): Promise<T> {
    const { socket, storedAt } = this;
    const began = performance.now();
    const elapsed = (): number => this.seconds + (performance.now() - began) / 1000;
    const timer = setInterval(() => this.sendUpTo(Math.ceil(elapsed() * this.rate)), 1000 / this.rate);
    const result = await work().finally(() => clearInterval(timer));
    this.seconds = elapsed();
    await untilFinished(
      [socket],
      () => storedAt.length,
      (finish) => {
        socket.onRead = () => {
          if (storedAt.length === this.sent) finish();
        };
        socket.onRead();
      },
    );
    return result;
  }

  /** An answer must reflect what was acknowledged before its question, and may hold what was sent before its end. */
  holdingsFor({ askedAt, milliseconds }: Answer, earlier: number): Holdings {
    return {
      surely: earlier + countBefore(this.storedAt, askedAt),
      possibly: earlier + countBefore(this.sentAt, askedAt + milliseconds),
    };
  }

  private sendUpTo(due: number): void {
    const [from, to] = [this.sent, Math.min(due, this.frames.count)];
    if (to <= from) return;
    while (this.sent < to) this.sentAt.push(performance.now());
    this.socket.send(this.frames.slice(from, to));
  }
}
