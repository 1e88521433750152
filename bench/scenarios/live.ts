// Open subscriptions. Their events are chat messages by new keys, which no query about the corpus matches.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { nowInSeconds, serializeEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { Audience, faultInDeliveries } from '../load/audience.ts';
import { hexAt, KEY_DIGITS, subjectAt, Type, typeAt } from '../load/frames.ts';
import { EventFrames, publish } from '../load/publish.ts';
import { type Socket, withSockets } from '../load/socket.ts';
import { memoryBytes, settle, sum } from '../relays/usage.ts';
import { percentile } from '../report.ts';
import { Random } from '../workload/random.ts';
import { type Author, authorNamed, finishEvent } from '../workload/signer.ts';
import { textOf } from '../workload/vocabulary.ts';
import type { Trial } from './trial.ts';
import { IN_FLIGHT, WRITERS } from './writes.ts';

export const CHAT = 42;
const RECIPIENTS = 50;
const EVENTS_PER_SECOND = 100;
const FEW_CONNECTIONS = 100;

export function newAuthors(count: number): Author[] {
  const name = randomUUID();
  return Array.from({ length: count }, (_, index) => authorNamed(`${name} ${index}`));
}

/** The authors take turns. */
export function chatFrames(authors: Author[], count: number, tagsOf = (_place: number): string[][] => []): EventFrames {
  const random = new Random(count);
  const events = Array.from({ length: count }, (_, place) => {
    const content = `${textOf(random, 35)} ${place}`;
    const draft = { kind: CHAT, created_at: nowInSeconds(), tags: tagsOf(place), content };
    return Buffer.from(serializeEvent(finishEvent(authors[place % authors.length] as Author, draft)));
  });
  return new EventFrames(events);
}

export async function publishAll(trial: Trial, frames: EventFrames): Promise<void> {
  const { refusals } = await withSockets(trial.relay.url, WRITERS, (sockets) => publish(sockets, frames, IN_FLIGHT));
  const [reason] = refusals.values();
  trial.judge('OK', reason === undefined ? undefined : `refused: ${JSON.stringify(reason)}`, frames.count);
}

/** Sends on a schedule, whatever the relay does. Resolves to when each event left. */
async function publishSteadily(trial: Trial, socket: Socket, frames: EventFrames): Promise<number[]> {
  socket.onMessage = (bytes, start, end) => {
    if (typeAt(bytes, start) !== Type.Ok) return;
    const isKnown = frames.places.has(hexAt(bytes, subjectAt(bytes, start, end), KEY_DIGITS));
    const [, , accepted, reason] = JSON.parse(bytes.toString('utf8', start, end));
    trial.judge('OK', isKnown && accepted === true ? undefined : `refused: ${JSON.stringify(reason)}`);
  };
  const began = performance.now();
  const sentAt: number[] = [];
  for (let place = 0; place < frames.count; place++) {
    const wait = began + (place * 1000) / EVENTS_PER_SECOND - performance.now();
    if (wait > 0) await sleep(wait);
    sentAt.push(performance.now());
    socket.send(frames.slice(place, place + 1));
  }
  return sentAt;
}

export async function fanOut(trial: Trial): Promise<void> {
  const authors = newAuthors(Math.floor(trial.options.subscribers / RECIPIENTS));
  const subscribers = authors.length * RECIPIENTS;
  const count = Math.ceil(trial.options.seconds * 3 * EVENTS_PER_SECOND);
  const warmUp = Math.floor(count / 6);
  const frames = chatFrames(authors, count);
  const { sentAt, deliveries } = await withSockets(trial.relay.url, subscribers + 1, async (sockets) => {
    const audience = new Audience();
    await audience.add(sockets.slice(1), (listener) => [
      { kinds: [CHAT], authors: [(authors[listener % authors.length] as Author).pubkey] },
    ]);
    await settle(trial.relay);
    const sentAt = await publishSteadily(trial, sockets[0] as Socket, frames);
    return { sentAt, deliveries: await audience.take(count * RECIPIENTS) };
  });
  const placeOf = (key: number): number => frames.places.get(key) ?? Number.NaN;
  const fault = faultInDeliveries(
    deliveries,
    count * RECIPIENTS,
    ({ listener, key }) => placeOf(key) % authors.length === listener % authors.length,
  );
  trial.judge('fan-out', fault, deliveries.length);
  const delays = deliveries
    .filter(({ key }) => placeOf(key) >= warmUp)
    .map(({ key, at }) => at - (sentAt[placeOf(key)] as number));
  const section = `Publish to delivery, ${subscribers.toLocaleString('en-US')} subscribers`;
  for (const percent of [50, 99]) trial.record(section, `p${percent}`, percentile(delays, percent), 'ms');
}

/** A feed, mentions, a thread, a hashtag and a profile. Only the second ever matches. */
function clientFilters(random: Random, own: string): Filter[] {
  const since = nowInSeconds() - 60;
  return [
    { kinds: [1, 6], authors: Array.from({ length: 10 }, () => random.hex(32)), since },
    { kinds: [1, 7, CHAT], '#p': [own], since },
    { kinds: [1, 7], '#e': [random.hex(32)], since },
    { kinds: [1], '#t': [random.hex(6)], since },
    { kinds: [0], authors: [random.hex(32)] },
  ];
}

/** Memory for each connection, and the cost of the same matches among few subscriptions and among many. */
export async function connections(trial: Trial): Promise<void> {
  const { relay, options } = trial;
  // A heap that ingest has grown would hold the connections in its slack, and show them as free.
  await relay.restart?.();
  const section = `${options.connections.toLocaleString('en-US')} connections with five subscriptions each`;
  const [random, audience] = [new Random(options.seed), new Audience()];
  const keys = newAuthors(FEW_CONNECTIONS).map((author) => author.pubkey);
  const filtersOf = (listener: number): Filter[] => clientFilters(random, keys[listener] ?? random.hex(32));
  const memory = (): number => {
    const byRole = memoryBytes(relay, 'RssAnon');
    return byRole.gateway ?? sum(Object.values(byRole));
  };

  const mention = async (row?: string): Promise<void> => {
    const count = Math.ceil(options.seconds * 2000);
    const frames = chatFrames(newAuthors(100), count, (place) => [['p', keys[place % keys.length] as string]]);
    const used = trial.meter();
    await publishAll(trial, frames);
    const deliveries = await audience.take(count);
    const { byRole } = used();
    const placeOf = (key: number): number => frames.places.get(key) ?? Number.NaN;
    const fault = faultInDeliveries(deliveries, count, ({ listener, key }) => placeOf(key) % keys.length === listener);
    trial.judge('connections', fault, count);
    const seconds = byRole.gateway ?? byRole.relay;
    if (row && seconds !== undefined) trial.record(section, row, (seconds * 1e6) / count, 'µs');
    await settle(relay);
  };

  await withSockets(relay.url, FEW_CONNECTIONS, async (few) => {
    await audience.add(few, filtersOf);
    await mention();
    await mention(`CPU time for an event, ${FEW_CONNECTIONS} connections open`);
    const [before, more] = [memory(), options.connections - FEW_CONNECTIONS];
    await withSockets(relay.url, more, async (many) => {
      const began = performance.now();
      await audience.add(many, filtersOf);
      trial.record(section, 'subscriptions opened', (more * 5000) / (performance.now() - began), '/s');
      await settle(relay);
      if (before > 0) trial.record(section, 'memory for a connection', (memory() - before) / more / 1000, 'KB');
      await mention('CPU time for an event, all open');
    });
  });
}
