// Timing one shape of query.
import { type Answer, type Asked, Questions } from '../load/ask.ts';
import type { Socket } from '../load/socket.ts';
import { percentile } from '../report.ts';
import type { Shape } from '../workload/shapes.ts';
import type { Cost, Trial } from './trial.ts';

export const WARM_UP_SHARE = 0.25;
/** A slow query runs past its time until it has been asked this often. */
const MIN_ANSWERS = 40;
const MAX_ANSWERS = 100_000;

export interface Reading {
  name: string;
  shape: Shape;
  sockets: Socket[];
  /** Runs each round of questions, with whatever else is to go on meanwhile. */
  beside?: (round: () => Promise<Asked>) => Promise<Asked>;
  check(answers: Answer[]): void;
}

export interface Timing {
  rate: number;
  times: number[];
  cost: Cost;
  hitRate: number | undefined;
}

function questionsOf(trial: Trial, { name, shape }: Reading, purpose: string, count: number): Questions {
  const draw = trial.draw(`${name} ${purpose}`);
  return new Questions(Array.from({ length: Math.min(count, MAX_ANSWERS) }, () => shape(draw)));
}

function ask({ sockets, beside }: Reading, questions: Questions, goOn: (seconds: number) => boolean): Promise<Asked> {
  const round = (): Promise<Asked> => questions.ask(sockets, goOn);
  return beside ? beside(round) : round();
}

/** Resolves to the best rate that it saw. */
export async function warmUp(trial: Trial, reading: Reading, seconds: number): Promise<number> {
  let [spent, rate] = [0, 0];
  for (let round = 0; spent < seconds; round++) {
    // About a second's worth at a time, so that few are built in vain.
    const count = reading.sockets.length * 2 + Math.ceil(rate * Math.min(1, seconds - spent));
    const asked = await ask(reading, questionsOf(trial, reading, `${round}`, count), (at) => spent + at < seconds);
    reading.check(asked.answers);
    spent += asked.seconds;
    rate = Math.max(rate, asked.answers.length / asked.seconds);
  }
  return rate;
}

/** Warms up, which also shows how many questions to build, and then measures. Every answer of both is checked. */
export async function time(
  trial: Trial,
  reading: Reading,
  seconds: number,
  warmUpSeconds = seconds * WARM_UP_SHARE,
): Promise<Timing> {
  const rate = await warmUp(trial, reading, warmUpSeconds);
  const questions = questionsOf(trial, reading, 'timed', MIN_ANSWERS + Math.ceil(rate * seconds * 1.5));
  const hitRate = await trial.hitMeter();
  const used = trial.meter();
  let count = 0;
  const { answers, seconds: taken } = await ask(reading, questions, (at) => count++ < MIN_ANSWERS || at < seconds);
  const cost = used();
  const times = answers.map((answer) => answer.milliseconds);
  const timing = { rate: answers.length / taken, times, cost, hitRate: await hitRate() };
  reading.check(answers);
  return timing;
}

export function recordTiming(trial: Trial, section: string, name: string, { rate, times, hitRate }: Timing): void {
  trial.record(section, name, rate, '/s');
  for (const percent of [50, 99]) trial.record(section, `${name}, p${percent}`, percentile(times, percent), 'ms');
  if (hitRate !== undefined) trial.record(section, `${name}, cache hits`, hitRate, '%');
}
