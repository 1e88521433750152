// A flood against the default rate limits, beside a client whose burst they only have to slow down.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { authorNamed } from '../../../bench/workload/signer.ts';
import { parseConfig } from '../../../scripts/config.ts';
import { idInFrame } from '../../../services/gateway/frame-id.ts';
import { signFrames } from '../flood.ts';
import type { Fault, Rig, Scene } from '../stage.ts';
import { until } from '../until.ts';
import { behaveWell, peakMemory } from './overload.ts';

/** The recorded workload sends no X-Forwarded-For, and so is exempt. */
export const WITH_RATE_LIMITS = { RATE_LIMITS: 'on', TRUSTED_PROXIES: '127.0.0.1', RATE_EXEMPT_IPS: '127.0.0.1' };

const FLOOD = { address: '198.51.100.1', connections: 8, perSecond: 2000, frames: 15_000 };
const RESTORE = { address: '198.51.100.2', notes: 3000 };
/** Long enough for the flood to collect the strikes for a ban. */
const DURATION = 90_000;
/** Gateways hear of each other's spending a little late. */
const OVERSHOOT = 1.2;
const POLICY_VIOLATION = 1008;

/** Sends events from one address, and times their answers. */
class Sender {
  readonly counts = { accepted: 0, refused: 0, unanswered: 0 };
  longestWait = 0;
  lastRefusal = '';
  closeCode?: number;
  private readonly socket: WebSocket;
  private readonly sentAt = new Map<string | undefined, number>();

  constructor(url: string, address: string) {
    this.socket = new WebSocket(url, { perMessageDeflate: false, headers: { 'X-Forwarded-For': address } });
    this.socket.on('error', () => {});
    this.socket.on('close', (code) => {
      this.closeCode = code;
      for (const id of this.sentAt.keys()) this.settle(id);
    });
    this.socket.on('message', (data) => {
      const [verb, id, accepted, reason] = JSON.parse(String(data)) as [string, string, boolean, string];
      if (verb !== 'OK') return;
      this.counts[accepted ? 'accepted' : 'refused']++;
      if (!accepted) this.lastRefusal = reason;
      this.settle(id);
    });
  }

  async open(): Promise<this> {
    await once(this.socket, 'open');
    return this;
  }

  send(frame: Buffer): void {
    const id = idInFrame(frame);
    if (this.socket.readyState !== WebSocket.OPEN || this.sentAt.has(id)) return;
    this.sentAt.set(id, performance.now());
    this.counts.unanswered++;
    this.socket.send(frame, { binary: false });
  }

  close(): void {
    this.socket.terminate();
  }

  private settle(id: string | undefined): void {
    this.longestWait = Math.max(this.longestWait, performance.now() - (this.sentAt.get(id) ?? 0));
    this.sentAt.delete(id);
    this.counts.unanswered--;
  }
}

async function flood({ relay: { urls } }: Rig, frames: Buffer[], { note, violate }: Scene): Promise<void> {
  const { RATE_EVENTS_PER_IP: rate, RATE_MAX_WAIT, WRITE_TIMEOUT } = parseConfig({});
  if (!rate) throw new Error('there is no default limit for an address');
  const urlOf = (index: number): string => urls[index % urls.length] as string;
  const senders = await Promise.all(
    Array.from({ length: FLOOD.connections }, (_, index) => new Sender(urlOf(index), FLOOD.address).open()),
  );
  const total = (name: keyof Sender['counts']): number => senders.reduce((sum, { counts }) => sum + counts[name], 0);
  const isBanned = (): boolean => senders.every(({ closeCode }) => closeCode === POLICY_VIOLATION);
  const start = performance.now();
  let [sent, seconds, mostWaiting] = [0, 0, 0];
  for (; seconds * 1000 < DURATION && !isBanned(); await sleep(10)) {
    seconds = (performance.now() - start) / 1000;
    for (; sent < seconds * FLOOD.perSecond; sent++) {
      senders[sent % senders.length]?.send(frames[sent % frames.length] as Buffer);
    }
    mostWaiting = Math.max(mostWaiting, total('unanswered'));
  }
  if (!isBanned()) violate('unbounded', 'the flood was not banned');
  for (const sender of senders) sender.close();

  const allowed = Math.round(rate.burst + rate.perSecond * seconds);
  const longestWait = Math.round(Math.max(...senders.map((sender) => sender.longestWait)));
  note(`${total('accepted')} of the flood's events were accepted, ${allowed} allowed, ${total('refused')} refused`);
  note(`at most ${mostWaiting} waited, for up to ${longestWait} ms, until it ended after ${Math.round(seconds)} s`);
  if (total('accepted') > allowed * OVERSHOOT) violate('unbounded', 'the flood got more than its rate');
  if (mostWaiting > 2 * rate.perSecond * RATE_MAX_WAIT) violate('unbounded', 'too many events waited');
  if (longestWait > (RATE_MAX_WAIT + WRITE_TIMEOUT) * 1000) violate('unanswered', `an event waited ${longestWait} ms`);
}

async function restore({ relay }: Rig, frames: Buffer[], { note, violate }: Scene): Promise<void> {
  const sender = await new Sender(relay.urls[0] as string, RESTORE.address).open();
  for (const frame of frames) sender.send(frame);
  await until(() => sender.counts.unanswered === 0, DURATION);
  const { accepted } = sender.counts;
  note(`one author's burst of ${frames.length} took ${Math.round(sender.longestWait)} ms`);
  if (accepted < frames.length)
    violate('wrong answer', `only ${accepted} events of a burst were stored: ${sender.lastRefusal}`);
  sender.close();
}

export function rateFlood(name: string): Fault<Rig> {
  return {
    name,
    async inject(rig, scene) {
      const floodFrames = await signFrames(FLOOD.frames, scene.random);
      const notes = await signFrames(RESTORE.notes, scene.random, [authorNamed('restorer')]);
      const [peak] = await Promise.all([
        peakMemory(rig, DURATION),
        flood(rig, floodFrames, scene),
        restore(rig, notes, scene),
        behaveWell(scene, DURATION),
      ]);
      scene.note(`memory peaked at ${Math.round(peak / 2 ** 20)} MiB`);
    },
  };
}
