// Storing the corpus: at full speed, one event at a time, and beside readers.
import { availableParallelism } from 'node:os';
import { monotonicNow } from '../../lib/clock.ts';
import { loadVerifier } from '../../lib/verifier.ts';
import { Questions } from '../load/ask.ts';
import { EventFrames, type Published, publish } from '../load/publish.ts';
import { settle } from '../relays/usage.ts';
import { percentile } from '../report.ts';
import { COMMON_SHAPES } from '../workload/shapes.ts';
import { preheat } from './reads.ts';
import { type Cost, sectionAt, type Trial } from './trial.ts';

export const WRITERS = 32;
export const IN_FLIGHT = 32;
const READERS = 4;
/** Events held in memory at once. */
const STEP = 100_000;
const SIZED_RATE = 100_000;
export const INGEST_ROW = `ingest, ${WRITERS} connections × ${IN_FLIGHT} in flight`;

function framesUpTo(trial: Trial, to: number): EventFrames {
  return new EventFrames(trial.model.corpus.lines(trial.stored, to));
}

/** The only fair refusal is of a version that has been replaced. */
export function account(trial: Trial, { refusals }: Pick<Published, 'refusals'>, to: number): void {
  const from = trial.stored;
  trial.stored = to;
  trial.storedAt = monotonicNow();
  trial.onStored?.(to);
  trial.judge('OK', undefined, to - from);
  for (const [place, reason] of refusals) {
    const isReplaced = !trial.model.mustHave(from + place, { surely: to, possibly: to });
    if (!isReplaced || !/^(replaced|duplicate)|superseded/.test(reason))
      trial.judge('OK', `refused: ${JSON.stringify(reason)}`, 0);
  }
}

/** Stores events without recording a figure. */
export async function fill(trial: Trial, size: number): Promise<void> {
  while (trial.stored < size) {
    const to = Math.min(size, trial.stored + STEP);
    const frames = framesUpTo(trial, to);
    const published = await trial.withSockets(WRITERS, (sockets) => publish(sockets, frames, IN_FLIGHT));
    account(trial, published, to);
    console.error(`${trial.name}: ${to} events stored, the last at ${Math.round(frames.count / published.seconds)}/s`);
  }
}

/** The events a second that all cores would reach if they only checked signatures. */
function signatureLimit(trial: Trial): number {
  const verifier = loadVerifier('auto');
  const { sig, id, pubkey } = trial.model.corpus.event(0);
  const [rounds, before] = [2000, process.cpuUsage()];
  for (let round = 0; round < rounds; round++) verifier.verify(sig, id, pubkey);
  return (availableParallelism() * rounds * 1e6) / process.cpuUsage(before).user;
}

function recordSizing(trial: Trial, size: number, { byRole }: Cost, count: number): void {
  const roles = Object.entries(byRole);
  if (roles.length < 2) return;
  const section = sectionAt('Cores for 100,000 events/s (calculated)', size);
  for (const [role, seconds] of roles) trial.record(section, role, (seconds / count) * SIZED_RATE, '');
}

export async function ingest(trial: Trial, size: number, to: number): Promise<void> {
  const frames = framesUpTo(trial, to);
  const used = trial.meter();
  const published = await trial.withSockets(WRITERS, (sockets) => publish(sockets, frames, IN_FLIGHT));
  const { generator } = used();
  const busySeconds = await settle(trial.relay);
  const cost = { ...used(), generator };
  account(trial, published, to);

  const [section, rate] = [sectionAt('Writes', size), frames.count / published.seconds];
  trial.record(section, INGEST_ROW, rate, '/s');
  if (trial.relay.dataDir) {
    trial.record(section, 'share of the limit that signatures set', (100 * rate) / signatureLimit(trial), '%');
    trial.record(section, 'busy after the last OK', Math.round(busySeconds * 10) / 10, 's');
  }
  trial.recordCost(sectionAt('CPU time', size), 'an event', cost, frames.count);
  recordSizing(trial, size, cost, frames.count);
}

export async function oneAtATime(trial: Trial, size: number, to: number): Promise<void> {
  const frames = framesUpTo(trial, to);
  const published = await trial.withSockets(1, (sockets) => publish(sockets, frames, 1));
  account(trial, published, to);
  trial.record(sectionAt('Writes', size), 'one event at a time', frames.count / published.seconds, '/s');
}

export async function readsUnderIngest(trial: Trial, size: number): Promise<void> {
  const { readers } = trial.options;
  const warmUp = trial.options.preheat ?? trial.options.warmUp;
  // A validator drops its cache during writes without queries.
  if (warmUp) await trial.withSockets(readers, (sockets) => preheat(trial, sockets, warmUp));
  const frames = framesUpTo(trial, size);
  const draw = trial.draw('mixed');
  const shapes = Object.values(COMMON_SHAPES);
  const rounds = Array.from({ length: Math.min(frames.count, 5000) }, () => shapes.map((shape) => shape(draw)));
  const questions = new Questions(rounds.flat());
  const holdings = { surely: trial.stored, possibly: size };
  let isWriting = true;
  const hitRate = await trial.hitMeter();
  const used = trial.meter();
  const [published, { answers, seconds }] = await trial.withSockets(WRITERS + READERS, (sockets) =>
    Promise.all([
      publish(sockets.slice(READERS), frames, IN_FLIGHT).finally(() => {
        isWriting = false;
      }),
      questions.ask(sockets.slice(0, READERS), () => isWriting),
    ]),
  );
  const [cost, hits] = [used(), await hitRate()];
  account(trial, published, size);
  trial.check('reads under ingest', answers, holdings);

  const [section, times] = [sectionAt('Reads under ingest', size), answers.map((answer) => answer.milliseconds)];
  trial.record(section, 'events', frames.count / published.seconds, '/s');
  trial.record(section, 'queries', answers.length / seconds, '/s');
  for (const percent of [50, 99]) trial.record(section, `queries, p${percent}`, percentile(times, percent), 'ms');
  trial.record(section, 'queries timed', times.length, '');
  if (hits !== undefined) trial.record(section, 'cache hits', hits, '%');
  trial.recordCost(sectionAt('CPU time', size), 'an event, with readers', cost, frames.count);
}
