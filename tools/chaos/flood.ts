// Clients that misbehave: they write too fast, never read, or ask only for what costs most.
import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import type { Random } from '../../bench/workload/random.ts';
import { authorNamed, finishEvent } from '../../bench/workload/signer.ts';
import { nowInSeconds } from '../../lib/nostr/event.ts';

const FLOODERS = 4;
const WINDOW = 500;
const WORDS = 'rook crow raven jackdaw magpie nest twig wing feather flock dusk field'.split(' ');
/** Too old to match the recorded workload's subscriptions, whose checker knows only its own events. */
const AGE = 3600;

export async function signFrames(
  count: number,
  random: Random,
  authors = Array.from({ length: 50 }, (_, index) => authorNamed(`flood ${index}`)),
): Promise<Buffer[]> {
  const frames: Buffer[] = [];
  while (frames.length < count) {
    const content = `${Array.from({ length: 30 }, () => random.pick(WORDS)).join(' ')} ${random.hex(8)}`;
    const draft = { kind: 1, created_at: nowInSeconds() - AGE, tags: [['t', random.pick(WORDS)]], content };
    frames.push(Buffer.from(JSON.stringify(['EVENT', finishEvent(random.pick(authors), draft)])));
    if (frames.length % 100 === 0) await nextTurn();
  }
  return frames;
}

export class Flood {
  readonly counts = { sent: 0, accepted: 0, refused: 0, costlyAnswers: 0 };
  private readonly urls: string[];
  private readonly sockets: WebSocket[] = [];
  private stopped = false;

  constructor(urls: string[]) {
    this.urls = urls;
  }

  /** Writes as fast as the relay acknowledges, for `duration` or until the frames run out. Gives events a second. */
  async sustain(frames: Buffer[], duration: number): Promise<number> {
    const start = performance.now();
    const { counts } = this;
    const sendNext = (socket: WebSocket): void => {
      const frame = performance.now() - start < duration ? frames[counts.sent] : undefined;
      if (!frame) return;
      counts.sent++;
      socket.send(frame, { binary: false });
    };
    for (const socket of await this.writers()) {
      socket.on('message', () => sendNext(socket));
      for (let sent = 0; sent < WINDOW; sent++) sendNext(socket);
    }
    while (counts.accepted + counts.refused < counts.sent && performance.now() - start < duration * 5) await sleep(10);
    return (counts.accepted * 1000) / (performance.now() - start);
  }

  /** Writes `rate` events a second whatever the answers, going round `frames`, until stopped. */
  async write(frames: Buffer[], rate: number): Promise<void> {
    const writers = await this.writers();
    const start = performance.now();
    const { counts } = this;
    while (!this.stopped) {
      const due = Math.min(((performance.now() - start) * rate) / 1000, counts.sent + rate / 10);
      for (const socket of writers) {
        // The relay may also push back through TCP.
        if (socket.readyState !== WebSocket.OPEN || socket.bufferedAmount > 16 << 20) continue;
        const share = Math.floor((due - counts.sent) / (writers.length - writers.indexOf(socket)));
        for (let left = share; left > 0; left--) {
          socket.send(frames[counts.sent++ % frames.length] as Buffer, { binary: false });
        }
      }
      await sleep(10);
    }
  }

  /** Keeps opening connections that ask for large results and live events, and read nothing. */
  async neverRead(): Promise<void> {
    while (!this.stopped) {
      const socket = await this.connect().catch(() => undefined);
      socket?.pause();
      for (let id = 0; id < 20; id++) socket?.send(JSON.stringify(['REQ', String(id), { limit: 5000 }]));
      await sleep(1000);
    }
  }

  /** Keeps the costliest queries outstanding: as many filters as allowed, each as wide as can be. */
  async askCostly(): Promise<void> {
    const wide = (extra: (word: string) => object): object[] =>
      Array.from({ length: 32 }, (_, index) => ({
        limit: 5000,
        until: nowInSeconds() - index,
        ...extra(WORDS[index % WORDS.length] as string),
      }));
    const queries = [
      ['REQ', ...wide((word) => ({ '#t': [word] }))],
      ['COUNT', ...wide((word) => ({ '#t': [word], kinds: [1] }))],
      ['REQ', ...wide((word) => ({ search: `${word} dusk -field` }))],
    ];
    const socket = await this.connect();
    const ask = (id: number): void => {
      const [verb, ...filters] = queries[id % queries.length] as unknown[];
      socket.send(JSON.stringify([verb, String(id), ...filters]));
    };
    socket.on('message', (data: Buffer) => {
      const id = /^\["(?:EOSE|COUNT|CLOSED)","(\d+)"/.exec(data.toString('latin1', 0, 20))?.[1];
      if (id === undefined || this.stopped) return;
      this.counts.costlyAnswers++;
      ask(Number(id));
    });
    for (let id = 0; id < 30; id++) ask(id);
  }

  stop(): void {
    this.stopped = true;
    for (const socket of this.sockets) socket.terminate();
  }

  private async writers(): Promise<WebSocket[]> {
    const writers = await Promise.all(Array.from({ length: FLOODERS }, () => this.connect()));
    for (const socket of writers) {
      socket.on('message', (data: Buffer) => this.counts[data.includes('",true,') ? 'accepted' : 'refused']++);
    }
    return writers;
  }

  private async connect(): Promise<WebSocket> {
    const url = this.urls[this.sockets.length % this.urls.length] as string;
    const socket = new WebSocket(url, { perMessageDeflate: false }).on('error', () => {});
    this.sockets.push(socket);
    await once(socket, 'open');
    return socket;
  }
}
