import { networkOf } from '../../lib/limits/addresses.ts';
import { Places } from '../../lib/shares.ts';
import type { Eventually } from './policy.ts';

/** How many calls one address may have waiting at once. */
export interface Room {
  usual: number;
  /** After this many time-outs in a row, only this many. */
  whileHanging: number;
}

/**
 * Enough for a burst through a fast look-up; beyond it waiting would not help. Events that wait in vain would fill
 * the places that other events need.
 */
const FOR_EVENTS: Room = { usual: 10_000, whileHanging: 32 };

/** Limits how long, and for how many callers at once, one policy may keep the relay waiting. */
export class Deadline {
  private readonly timeout: number;
  private readonly room: Room;
  private readonly waiting: Places;
  private timeoutsInARow = 0;

  constructor(timeout: number, room = FOR_EVENTS) {
    this.timeout = timeout;
    this.room = room;
    this.waiting = new Places(room.usual);
  }

  /** Work that is done at once costs no timer and no signal. */
  run<T>(work: (signal: () => AbortSignal) => Eventually<T>, address = ''): Eventually<T> {
    const { usual, whileHanging } = this.room;
    const share = this.timeoutsInARow < whileHanging ? usual : whileHanging;
    if (!this.waiting.isEmpty && !this.waiting.hasRoom(networkOf(address), share))
      throw new Error('too much is waiting for this policy');
    let controller: AbortController | undefined;
    const result = work(() => {
      controller ??= new AbortController();
      return controller.signal;
    });
    if (!(result instanceof Promise)) return result;
    const network = networkOf(address);
    this.waiting.hold(network);
    return new Promise<T>((resolve, reject) => {
      const timer = setTimeout(() => {
        const error = new Error(`no answer in ${this.timeout} ms`);
        this.timeoutsInARow++;
        reject(error);
        controller?.abort(error);
      }, this.timeout);
      const answered = (value: T): void => {
        this.timeoutsInARow = 0;
        resolve(value);
      };
      result.then(answered, reject).finally(() => clearTimeout(timer));
    }).finally(() => this.waiting.release(network));
  }
}
