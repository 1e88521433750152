import type { Filter } from '../../lib/nostr/filter.ts';
import { eventKeyAt, frameOf, hexAt, subjectAt, Type, typeAt } from './frames.ts';
import { type Socket, untilFinished } from './socket.ts';

export interface Question {
  verb: 'REQ' | 'COUNT';
  filter: Filter;
}

export interface Answer {
  question: Question;
  /** As `performance.now` gives it. */
  askedAt: number;
  milliseconds: number;
  /** Of the events, in the order in which they came. */
  keys: number[];
  /** The whole EVENT messages, for one answer in `WHOLE_EVERY`. */
  messages?: Buffer[];
  /** The COUNT or CLOSED that ended it. */
  ending?: string;
}

export interface Asked {
  seconds: number;
  answers: Answer[];
}

const WHOLE_EVERY = 50;
const ID_DIGITS = 8;
const idOf = (number: number): string => number.toString(16).padStart(ID_DIGITS, '0');
const CLOSE = frameOf(['CLOSE', idOf(0)]);
const CLOSED_ID_AT = CLOSE.indexOf(idOf(0));
let subscriptionsMade = 0;

/** Questions as frames. Each is led by a CLOSE, which gets the id of its socket's last REQ as it is sent. */
export class Questions {
  private readonly questions: Question[];
  private readonly frames: Buffer[];
  private readonly firstId = subscriptionsMade;

  constructor(questions: Question[]) {
    this.questions = questions;
    this.frames = questions.map(({ verb, filter }) =>
      Buffer.concat([CLOSE, frameOf([verb, idOf(subscriptionsMade++), filter])]),
    );
  }

  /** Keeps one question open on each socket until they run out or `goOn` says no. None is asked twice. */
  async ask(sockets: Socket[], goOn: (elapsedSeconds: number) => boolean): Promise<Asked> {
    const answers: Answer[] = [];
    let [asked, working] = [0, sockets.length];
    const began = performance.now();

    const drive = (socket: Socket, finish: () => void): void => {
      let id = -1;
      let answer: Answer | undefined;
      const next = (now: number, isOpen: boolean): void => {
        const [question, frame] = [this.questions[asked], this.frames[asked]];
        if (!question || !frame || !goOn((now - began) / 1000)) {
          if (isOpen) socket.send(frameOf(['CLOSE', idOf(id)]));
          answer = undefined;
          if (--working === 0) finish();
          return;
        }
        if (isOpen) frame.write(idOf(id), CLOSED_ID_AT, 'latin1');
        answer = {
          question,
          askedAt: now,
          milliseconds: 0,
          keys: [],
          messages: asked % WHOLE_EVERY === 0 ? [] : undefined,
        };
        id = this.firstId + asked++;
        socket.send(isOpen ? frame : frame.subarray(CLOSE.length));
      };
      socket.onMessage = (bytes, start, end) => {
        // Live events for an earlier subscription can cross its CLOSE.
        if (!answer || hexAt(bytes, subjectAt(bytes, start, end), ID_DIGITS) !== id) return;
        const type = typeAt(bytes, start);
        if (type === Type.Event) {
          answer.keys.push(eventKeyAt(bytes, start, end));
          answer.messages?.push(Buffer.from(bytes.subarray(start, end)));
        } else if (type === Type.Eose || type === Type.Count || type === Type.Closed) {
          const now = performance.now();
          if (type !== Type.Eose) answer.ending = bytes.toString('utf8', start, end);
          answer.milliseconds = now - answer.askedAt;
          answers.push(answer);
          next(now, type === Type.Eose);
        }
      };
      next(performance.now(), false);
    };

    await untilFinished(
      sockets,
      () => answers.length,
      (finish) => {
        for (const socket of sockets) drive(socket, finish);
      },
    );
    return { seconds: (performance.now() - began) / 1000, answers };
  }
}
