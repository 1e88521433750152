import { subjectAt, Type, typeAt } from './frames.ts';
import type { Socket } from './socket.ts';

const ANSWER_TIMEOUT = 120_000;

/** Sends frames on a socket, and gives each the message that ends its exchange. */
export class Caller {
  /** Gets the subscription id of each EVENT. */
  onEvent: (id: string) => void = () => {};
  private readonly socket: Socket;
  private readonly waiting = new Map<string, (answer: unknown[] | Error) => void>();

  constructor(socket: Socket) {
    this.socket = socket;
    socket.onFailure = (error) => {
      for (const settle of this.waiting.values()) settle(error);
    };
    socket.onMessage = (bytes, start, end) => {
      const subject = subjectAt(bytes, start, end);
      const id = bytes.toString('utf8', subject, bytes.indexOf('"', subject));
      // Events are left unparsed, since a large one would hold up the clock of every other exchange.
      if (typeAt(bytes, start) === Type.Event) this.onEvent(id);
      else this.waiting.get(id)?.(JSON.parse(bytes.toString('utf8', start, end)));
    };
  }

  send(frame: Buffer): void {
    this.socket.send(frame);
  }

  /** `id` is that of the frame's event or subscription. Resolves to its OK, EOSE, COUNT or CLOSED. */
  call(id: string, frame: Buffer): Promise<unknown[]> {
    return new Promise((resolve, reject) => {
      const settle = (answer: unknown[] | Error): void => {
        clearTimeout(timer);
        this.waiting.delete(id);
        if (answer instanceof Error) reject(answer);
        else resolve(answer);
      };
      const timer = setTimeout(() => settle(new Error(`${id} got no answer`)), ANSWER_TIMEOUT);
      this.waiting.set(id, settle);
      this.socket.send(frame);
    });
  }
}
