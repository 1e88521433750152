// What each event costs a worker that has no share in it, but reads the log or the journal. More workers do not lower it.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bus } from '../../lib/bus/bus.ts';
import { wallClockNow } from '../../lib/clock.ts';
import { nowInSeconds, serializeEvent } from '../../lib/nostr/event.ts';
import type { Filter } from '../../lib/nostr/filter.ts';
import { freePort } from '../../tools/servers/ports.ts';
import { Questions } from '../load/ask.ts';
import { Audience, faultInDeliveries } from '../load/audience.ts';
import { withSockets } from '../load/socket.ts';
import { Cluster, type Worker } from '../relays/rookery.ts';
import { mainThreadSeconds } from '../relays/usage.ts';
import { authorNamed, finishEvent } from '../workload/signer.ts';
import { CHAT, chatFrames, newAuthors, publishAll } from './live.ts';
import type { Trial } from './trial.ts';

const SECTION = "Main thread's time for other workers' events";
const LISTENERS = 500;
/** Far more than two cores can store, so the benchmark writes the log itself. */
const LOGGED_PER_SECOND = 25_000;
const EVENTS_PER_ENTRY = 250;
const MAX_SAMPLE = 25_000;
const STORED_PER_SECOND_OF_RUN = 2500;
/** Just enough queries for every validator to go on reading the journal. */
const QUERY_INTERVAL = 100;

const anyKey = (): string => randomBytes(32).toString('hex');

/**
 * Microseconds of the worker's main thread for each of the `count` events of `work`, in the second of two rounds. What the
 * worker uses meanwhile without any events is taken off, since that does not grow with their rate.
 */
async function costPerEvent({ child }: Worker, count: number, prepare: () => () => Promise<unknown>): Promise<number> {
  const used = (): number => mainThreadSeconds(child.pid as number);
  await prepare()();
  const work = prepare();
  const [before, start] = [used(), performance.now()];
  await work();
  const after = used();
  await sleep(performance.now() - start);
  return (Math.max(0, after - before - (used() - after)) * 1e6) / count;
}

/** Logs the sample over and over, each time under new ids. */
async function fillLog(bus: Bus, sample: string[], count: number): Promise<void> {
  const start = performance.now();
  for (let logged = 0; logged < count; logged += EVENTS_PER_ENTRY) {
    await sleep(start + (1000 * logged) / LOGGED_PER_SECOND - performance.now());
    const ids = randomBytes(32 * EVENTS_PER_ENTRY).toString('hex');
    const events = Array.from({ length: EVENTS_PER_ENTRY }, (_, place) => {
      const json = sample[(logged + place) % sample.length] as string;
      return `{"id":"${ids.slice(64 * place, 64 * place + 64)}${json.slice(71)}`;
    });
    await bus.append({ events, uncertain: [], startedAt: wallClockNow() });
  }
}

async function followLog(trial: Trial, relay: Cluster, gateway: Worker, url: string): Promise<void> {
  const lines = trial.model.corpus.lines(Math.max(0, trial.stored - MAX_SAMPLE), trial.stored);
  const sample = lines.map((line) => serializeEvent(JSON.parse(line.toString())));
  const count = EVENTS_PER_ENTRY * Math.ceil((trial.options.seconds * LOGGED_PER_SECOND) / EVENTS_PER_ENTRY);
  const witness = authorNamed(anyKey());
  const bus = await relay.openBus();
  const audience = new Audience();
  await withSockets(url, LISTENERS, async (sockets) => {
    // A feed and notifications. Each event's author and tags have to be looked up, but only the witness's match.
    await audience.add(sockets, (listener): Filter[] => [
      { kinds: [1, 6], authors: Array.from({ length: 50 }, anyKey), limit: 0 },
      { kinds: [1, 6, 7, 9735], '#p': [listener === 0 ? witness.pubkey : anyKey()], limit: 0 },
    ]);
    const round = async (): Promise<void> => {
      await fillLog(bus, sample, count);
      const draft = { kind: 1, created_at: nowInSeconds(), tags: [['p', witness.pubkey]], content: anyKey() };
      const last = serializeEvent(finishEvent(witness, draft));
      await bus.append({ events: [last], uncertain: [], startedAt: wallClockNow() });
      // A gateway that skipped part of the log would have closed the subscriptions.
      trial.judge(
        'followers',
        faultInDeliveries(await audience.take(1), 1, ({ listener }) => listener === 0),
      );
    };
    trial.record(SECTION, 'gateway', await costPerEvent(gateway, count, () => round), 'µs');
  }).finally(() => bus.close());
}

async function followJournal(trial: Trial, validator: Worker): Promise<void> {
  const count = Math.ceil(trial.options.seconds * STORED_PER_SECOND_OF_RUN);
  const tags = (): string[][] => [
    ['e', anyKey()],
    ['p', anyKey()],
  ];
  let rate = 0;
  const prepare = (): (() => Promise<void>) => {
    const frames = chatFrames(newAuthors(100), count, tags);
    return async () => {
      const start = performance.now();
      await publishAll(trial, frames);
      rate = (1000 * count) / (performance.now() - start);
    };
  };
  const cost = await withSockets(trial.relay.url, 1, async (sockets) => {
    let isMeasuring = true;
    const asking = async (): Promise<void> => {
      for (; isMeasuring; await sleep(QUERY_INTERVAL)) {
        await new Questions([{ verb: 'REQ', filter: { kinds: [CHAT], limit: 1 } }]).ask(sockets, () => true);
      }
    };
    const measuring = costPerEvent(validator, count, prepare).finally(() => {
      isMeasuring = false;
    });
    return (await Promise.all([measuring, asking()]))[0];
  });
  trial.record(SECTION, 'validator', cost, 'µs');
  trial.record(SECTION, 'stored meanwhile', rate, '/s');
}

export async function followers(trial: Trial): Promise<void> {
  const { relay, options } = trial;
  if (!(relay instanceof Cluster)) return;
  if ('gateway'.includes(options.match ?? '')) {
    const port = await freePort();
    const added = await relay.add('gateway', 1, { PORT: String(port) });
    await followLog(trial, relay, added[0] as Worker, `ws://127.0.0.1:${port}`).finally(() => relay.remove(added));
  }
  if ('validator'.includes(options.match ?? '')) {
    const added = await relay.add('validator', 1, { VALIDATOR_QUEUES: 'queries' });
    await followJournal(trial, added[0] as Worker).finally(() => relay.remove(added));
  }
}
