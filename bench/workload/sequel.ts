// Events that follow a corpus, for a relay that holds all of it already.
import { type NostrEvent, nowInSeconds } from '../../lib/nostr/event.ts';
import { keyOf } from '../load/frames.ts';
import { Model } from '../model/model.ts';
import { Corpus } from './corpus.ts';
import { readSummary, type Summary, writeEvents } from './event-file.ts';

/** How many of the corpus's last events a sequel may reply and react to. */
const REACH = 20_000;
/** Close together, so that even a long sequel of a new corpus is not so far ahead that a relay refuses it. */
const BACKLOG_RATE = 2000;

function write(model: Model, base: string, count: number, end: number, rate: number): Summary {
  const { corpus } = model;
  const lines = corpus.lines(Math.max(0, corpus.count - REACH), corpus.count);
  const after = lines.map((line) => JSON.parse(line.toString()) as NostrEvent);
  const earlier = { count: corpus.count, placeOf: (id: string) => model.placeOf(keyOf(id)) };
  return writeEvents(base, { count, seed: corpus.seed, end, secondsPerEvent: 1 / rate, after }, earlier);
}

/** Adds events stamped just after the corpus's end. They are cached beside it. */
export function withBacklog(model: Model, count: number): Model {
  const { corpus } = model;
  const [base, end] = [`${corpus.base}+${count}`, corpus.end + Math.ceil(count / BACKLOG_RATE)];
  const cached = readSummary(base);
  if (cached?.end !== end) console.error(`Signing ${count} more events, once.`);
  const summary = cached?.end === end ? cached : write(model, base, count, end, BACKLOG_RATE);
  return new Model(new Corpus(base, corpus.seed, summary, corpus));
}

/** Adds events stamped for arrival from now on, `rate` a second, since a relay may spend less on old ones. */
export function withArrivals(model: Model, base: string, count: number, rate: number): Model {
  const { corpus } = model;
  const summary = write(model, base, count, nowInSeconds() + Math.ceil(count / rate), rate);
  return new Model(new Corpus(base, corpus.seed, summary, corpus));
}
