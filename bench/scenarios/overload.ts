// How much a relay still stores when it is offered five times what it can, as in the chaos run's overload stage.
import { Flood } from '../../tools/chaos/flood.ts';
import { Questions } from '../load/ask.ts';
import { flood } from '../load/flood.ts';
import { keyOf } from '../load/frames.ts';
import { EventFrames, publish } from '../load/publish.ts';
import { settle } from '../relays/usage.ts';
import { FloodNotes } from '../workload/flood-notes.ts';
import type { Trial } from './trial.ts';

const FACTOR = 5;
const FLOODERS = 4;
const IN_FLIGHT = 500;
const SECTION = 'Five-fold overload';
/** Events that find the sustainable rate, for each second of the flood. */
const CALIBRATION = 1000;
/** The best counts, since a round that is slowed by warming up or by earlier work would flatter the result. */
const CALIBRATION_ROUNDS = 3;
/** How many notes the gateways' backlogs for these connections and the buffers on the way can hold. */
const UNANSWERED = 160_000;
const SAMPLE = 100;

async function sustainedRate(trial: Trial, notes: FloodNotes, count: number): Promise<number> {
  const frames = new EventFrames(await notes.take(Math.ceil(count)));
  const { seconds, refusals } = await trial.withSockets(FLOODERS, (sockets) => publish(sockets, frames, IN_FLIGHT));
  const [reason] = refusals.values();
  trial.judge('OK', reason === undefined ? undefined : `refused: ${JSON.stringify(reason)}`, frames.count);
  return frames.count / seconds;
}

/** Asks for some of the accepted events, from the first to the last. */
async function checkStored(trial: Trial, accepted: Buffer[]): Promise<void> {
  const step = Math.ceil(accepted.length / SAMPLE);
  const ids = accepted.filter((_, index) => index % step === 0).map((note) => String(JSON.parse(note.toString()).id));
  const questions = new Questions(ids.map((id) => ({ verb: 'REQ', filter: { ids: [id] } })));
  const { answers } = await trial.withSockets(1, (sockets) => questions.ask(sockets, () => true));
  for (const [index, id] of ids.entries()) {
    trial.judge(
      'overload',
      answers[index]?.keys[0] === keyOf(id) ? undefined : `${id} was accepted, but is not served`,
    );
  }
}

async function overwhelm(
  trial: Trial,
  name: string,
  notes: FloodNotes,
  sustainable: number,
  hasReaders: boolean,
): Promise<void> {
  const { relay, options } = trial;
  const plan = { rate: FACTOR * sustainable, seconds: options.floodSeconds, uncounted: options.floodSeconds / 3 };
  const needed = Math.min(plan.rate * plan.seconds, 1.5 * sustainable * plan.seconds + UNANSWERED);
  const pool = await notes.take(Math.ceil(needed));
  const frames = new EventFrames(pool);
  await settle(relay);

  const readers = new Flood(relay.urls ?? [relay.url]);
  const reading = Promise.allSettled(hasReaders ? [readers.neverRead(), readers.askCostly()] : []);
  const used = trial.meter();
  const result = await trial
    .withSockets(FLOODERS, (sockets) => flood(sockets, frames, plan))
    .finally(() => readers.stop());
  const cost = used();
  for (const reader of await reading) if (reader.status === 'rejected') throw reader.reason;

  trial.judge('overload', result.oddRefusal && `refused: ${result.oddRefusal}`, result.answers);
  if (result.ranOut) trial.judge('overload', 'the flood ran out of events, and fell short of its rate', 0);
  trial.record(SECTION, `${name}: sent, of the sustainable rate`, (100 * result.sentRate) / sustainable, '%');
  trial.record(SECTION, `${name}: accepted`, result.acceptedRate, '/s');
  trial.record(SECTION, `${name}: accepted, of the sustainable rate`, (100 * result.acceptedRate) / sustainable, '%');
  if (result.accepted.length > 0)
    trial.recordCost('CPU time for an accepted event, overloaded', name, cost, result.accepted.length);
  await checkStored(
    trial,
    result.accepted.map((place) => pool[place] as Buffer),
  );
}

/** Only for Rookery, since a relay that never refuses would take the whole flood into its memory. */
export async function overload(trial: Trial): Promise<void> {
  const { relay, options } = trial;
  if (!relay.run) return;
  const notes = new FloodNotes(options.cache);
  let sustainable = 0;
  for (let round = 0; round < CALIBRATION_ROUNDS; round++) {
    sustainable = Math.max(sustainable, await sustainedRate(trial, notes, CALIBRATION * options.floodSeconds));
  }
  trial.record(SECTION, 'sustainable', sustainable, '/s');
  for (const [name, hasReaders] of [
    ['with costly readers', true],
    ['writes alone', false],
  ] as const) {
    if (name.includes(options.match ?? '')) await overwhelm(trial, name, notes, sustainable, hasReaders);
  }
}
