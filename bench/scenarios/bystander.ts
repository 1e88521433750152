// How long an ordinary client waits while another, from the same address, sends the costliest legal messages.
import { setTimeout as sleep } from 'node:timers/promises';
import { nowInSeconds } from '../../lib/nostr/event.ts';
import { Caller } from '../load/caller.ts';
import { frameOf } from '../load/frames.ts';
import type { Socket } from '../load/socket.ts';
import { settle } from '../relays/usage.ts';
import { percentile } from '../report.ts';
import { authorNamed, finishEvent } from '../workload/signer.ts';
import { type Counter, type Message, WORST_CASES, type WorstCase } from '../workload/worst-cases.ts';
import type { Trial } from './trial.ts';

const SECTION = 'A bystander beside the costliest messages';
/** The cases have their full size from this `--seconds` on. */
const FULL_SECONDS = 2;
const PAUSE = 10;
const WARM_UP_ROUNDS = 300;
/** Search follows a write within this many milliseconds. */
const INDEX_LAG = 5000;

const isRefusal = ([verb, , detail]: unknown[]): boolean => verb === 'CLOSED' || detail === false;

/** Builds the frames now. The result sends them, and resolves to the answers. */
function prepare(messages: Message[]): (callers: Caller[]) => Promise<unknown[][]> {
  const calls = messages.map(
    (message) => [message[0] === 'EVENT' ? message[1].id : message[1], frameOf(message)] as const,
  );
  return (callers) =>
    Promise.all(calls.map((call, index) => (callers[index % callers.length] as Caller).call(...call)));
}

/** Publishes a note, waits for its OK and its live delivery, and reads its latest notes, over and over. */
export async function standBy(
  trial: Pick<Trial, 'judge'>,
  name: string,
  caller: Caller,
  goOn: (rounds: number) => boolean,
): Promise<number[]> {
  const author = authorNamed(`bystander ${name} ${nowInSeconds()}`);
  const filter = { authors: [author.pubkey], kinds: [1] };
  const waits: number[] = [];
  const events = { live: 0, read: 0 };
  let onLive = (): void => {};
  caller.onEvent = (id) => {
    events[id as keyof typeof events]++;
    if (id === 'live') onLive();
  };
  const timed = async (exchange: () => Promise<unknown[]>): Promise<void> => {
    const start = performance.now();
    const answer = await exchange();
    waits.push(performance.now() - start);
    if (isRefusal(answer)) throw new Error(`beside ${name}, the bystander got ${JSON.stringify(answer)}`);
  };
  await caller.call('live', frameOf(['REQ', 'live', filter]));
  for (let round = 1; goOn(round); round++) {
    const note = finishEvent(author, { kind: 1, created_at: nowInSeconds(), tags: [], content: `note ${round}` });
    await timed(async () => {
      const delivered = new Promise<void>((resolve) => {
        onLive = resolve;
        setTimeout(resolve, 30_000).unref();
      });
      const answer = await caller.call(note.id, frameOf(['EVENT', note]));
      if (!isRefusal(answer)) await delivered;
      return answer;
    });
    events.read = 0;
    await timed(() => caller.call('read', frameOf(['REQ', 'read', { ...filter, limit: 5 }])));
    caller.send(frameOf(['CLOSE', 'read']));
    const isRight = events.live === round && events.read === Math.min(round, 5);
    trial.judge('bystander', isRight ? undefined : `beside ${name}, round ${round} got ${JSON.stringify(events)}`, 2);
    await sleep(PAUSE);
  }
  return waits;
}

async function play(trial: Trial, { name, stored, rounds, connections = 1 }: WorstCase, scale: number): Promise<void> {
  const count: Counter = (full) => Array.from({ length: Math.ceil(full * scale) }, (_, index) => index);
  if (stored) {
    await trial.withSockets(1, (sockets) => prepare(stored(count))(sockets.map((socket) => new Caller(socket))));
    await sleep(INDEX_LAG * scale);
  }
  const sends = rounds(count).map(prepare);
  if (scale === 1) await settle(trial.relay);
  await trial.withSockets(1 + connections, async (sockets) => {
    const [bystander, ...senders] = sockets.map((socket) => new Caller(socket));
    let end = Number.POSITIVE_INFINITY;
    const answers: unknown[][] = [];
    const send = async (): Promise<number> => {
      const start = performance.now();
      try {
        for (const round of sends) answers.push(...(await round(senders)));
        return performance.now() - start;
      } finally {
        // Indexing and live matching go on after the last answer.
        end = performance.now() + trial.options.seconds * 1000;
      }
    };
    const [waits, took] = await Promise.all([
      standBy(trial, name, bystander as Caller, () => performance.now() < end),
      send(),
    ]);
    trial.record(SECTION, `${name}: p50`, percentile(waits, 50), 'ms');
    trial.record(SECTION, `${name}: p99`, percentile(waits, 99), 'ms');
    trial.record(SECTION, `${name}: the longest`, Math.max(...waits), 'ms');
    if (answers.length === 0) return;
    trial.record(SECTION, `${name}: the sender's last answer`, took / 1000, 's');
    trial.record(
      SECTION,
      `${name}: the sender's refusals`,
      (100 * answers.filter(isRefusal).length) / answers.length,
      '%',
    );
  });
}

/** Only for Rookery, whose limits the messages are cut to. */
export async function bystander(trial: Trial): Promise<void> {
  const { relay, options } = trial;
  if (!relay.run) return;
  const scale = Math.min(1, options.seconds / FULL_SECONDS);
  await trial.withSockets(1, ([socket]) =>
    standBy(trial, 'the warm-up', new Caller(socket as Socket), (round) => round <= WARM_UP_ROUNDS * scale),
  );
  for (const worst of WORST_CASES) if (worst.name.includes(options.match ?? '')) await play(trial, worst, scale);
}
