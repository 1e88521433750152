// Writes at a fixed rate, whatever the answers. Only refused events are sent again, so none is accepted twice.
import { hexAt, KEY_DIGITS, subjectAt, Type, typeAt } from './frames.ts';
import type { EventFrames } from './publish.ts';
import { type Socket, untilFinished } from './socket.ts';

export interface Flooded {
  /** Over the counted time, a second. A relay that pushes back through TCP is sent less than it is offered. */
  sentRate: number;
  acceptedRate: number;
  /** The places of all accepted events. */
  accepted: number[];
  answers: number;
  /** Whether there was a moment when every event had been accepted or awaited its answer. */
  ranOut: boolean;
  /** The first refusal that was not `rate-limited:`. */
  oddRefusal?: string;
}

export interface FloodPlan {
  rate: number;
  seconds: number;
  /** The first seconds, in which the relay's backlogs fill, are not counted. */
  uncounted: number;
}

const TICK = 10;
const MAX_UNSENT = 1 << 20;
const RATE_LIMITED = Buffer.from('false,"rate-limited:');
/** From the start of an OK's id to its verdict. */
const VERDICT_AT = 66;

export async function flood(sockets: Socket[], frames: EventFrames, plan: FloodPlan): Promise<Flooded> {
  const result: Flooded = { sentRate: 0, acceptedRate: 0, accepted: [], answers: 0, ranOut: false };
  const free = Array.from({ length: frames.count }, (_, place) => frames.count - 1 - place);
  const isAwaited = new Uint8Array(frames.count);
  let [offered, sent] = [0, 0];

  const onMessage = (bytes: Buffer, start: number, end: number): void => {
    if (typeAt(bytes, start) !== Type.Ok) return;
    const id = subjectAt(bytes, start, end);
    const place = frames.places.get(hexAt(bytes, id, KEY_DIGITS));
    if (place === undefined || !isAwaited[place]) throw new Error('an OK that no event awaited');
    isAwaited[place] = 0;
    result.answers++;
    if (bytes[id + VERDICT_AT] === 0x74 /* t */) {
      result.accepted.push(place);
      return;
    }
    free.push(place);
    const isRateLimited = RATE_LIMITED.every((byte, at) => bytes[id + VERDICT_AT + at] === byte);
    if (!isRateLimited) result.oddRefusal ??= bytes.toString('utf8', start, end);
  };

  const offer = (socket: Socket, count: number): void => {
    offered += count;
    if (count === 0 || socket.unsent > MAX_UNSENT) return;
    if (free.length < count) result.ranOut = true;
    const places = free.splice(-count);
    for (const place of places) isAwaited[place] = 1;
    sent += places.length;
    socket.send(Buffer.concat(places.map((place) => frames.slice(place, place + 1))));
  };

  let timer: NodeJS.Timeout | undefined;
  const start = (finish: () => void): void => {
    for (const socket of sockets) socket.onMessage = onMessage;
    const began = performance.now();
    let mark: { at: number; sent: number; accepted: number } | undefined;
    let isOver = false;
    timer = setInterval(() => {
      const at = (performance.now() - began) / 1000;
      if (isOver) {
        if (result.answers === sent) finish();
      } else if (mark && at >= plan.seconds) {
        isOver = true;
        result.sentRate = (sent - mark.sent) / (at - mark.at);
        result.acceptedRate = (result.accepted.length - mark.accepted) / (at - mark.at);
      } else {
        if (at >= plan.uncounted) mark ??= { at, sent, accepted: result.accepted.length };
        const share = Math.floor((Math.min(at, plan.seconds) * plan.rate - offered) / sockets.length);
        for (const socket of sockets) offer(socket, share);
      }
    }, TICK);
  };
  await untilFinished(sockets, () => result.answers, start).finally(() => clearInterval(timer));
  return result;
}
