import type { Socket } from '../load/socket.ts';
import { SearchModel } from '../model/search.ts';
import { secondsTaken } from '../relays/relay.ts';
import { percentile } from '../report.ts';
import { listAt } from '../workload/columns.ts';
import { AWKWARD_SHAPES, COMMON_SHAPES, mixOf, SEARCH_SHAPES, type Shape, type Shapes } from '../workload/shapes.ts';
import { type Reading, recordTiming, time, warmUp } from './timing.ts';
import { sectionAt, type Trial } from './trial.ts';

/** Search is judged by its latency, which more readers than cores would turn into a measure of the queue. */
const SEARCHERS = 2;

function chosen(trial: Trial, shapes: Shapes): [string, Shape][] {
  return Object.entries(shapes).filter(([name]) => name.includes(trial.options.match ?? ''));
}

function readingOf(trial: Trial, sockets: Socket[], name: string, shape: Shape, search?: SearchModel): Reading {
  return { name, shape, sockets, check: (answers) => trial.check(name, answers, undefined, search) };
}

export async function preheat(trial: Trial, sockets: Socket[], seconds: number): Promise<void> {
  await warmUp(trial, readingOf(trial, sockets, 'preheat', mixOf(COMMON_SHAPES)), seconds);
}

export async function commonQueries(trial: Trial): Promise<void> {
  const { options, stored } = trial;
  const shapes = chosen(trial, COMMON_SHAPES);
  await trial.withSockets(options.readers, async (sockets) => {
    if (options.preheat) await preheat(trial, sockets, options.preheat);
    for (const [name, shape] of shapes) {
      const timing = await time(trial, readingOf(trial, sockets, name, shape), options.seconds, options.warmUp);
      recordTiming(trial, sectionAt('Queries', stored), name, timing);
      trial.recordCost(sectionAt('CPU time', stored), name, timing.cost, timing.times.length);
    }
  });
}

export async function awkwardQueries(trial: Trial): Promise<void> {
  await trial.withSockets(trial.options.readers, async (sockets) => {
    for (const [name, shape] of chosen(trial, AWKWARD_SHAPES)) {
      const timing = await time(trial, readingOf(trial, sockets, name, shape), trial.options.seconds / 2);
      recordTiming(trial, sectionAt('Queries', trial.stored), name, timing);
    }
  });
}

async function advertisesSearch(url: string): Promise<boolean> {
  const response = await fetch(url.replace('ws', 'http'), { headers: { Accept: 'application/nostr+json' } });
  const information = (await response.json().catch(() => ({}))) as { supported_nips?: number[] };
  return information.supported_nips?.includes(50) ?? false;
}

export async function searches(trial: Trial): Promise<void> {
  if (!(await advertisesSearch(trial.relay.url))) return console.error(`${trial.name}: no NIP-50, so no search`);
  const search = new SearchModel(trial.model, trial.stored);
  await trial.withSockets(SEARCHERS, async (sockets) => {
    const { preheat: seconds } = trial.options;
    if (seconds) await warmUp(trial, readingOf(trial, sockets, 'preheat', mixOf(SEARCH_SHAPES), search), seconds);
    for (const [name, shape] of chosen(trial, SEARCH_SHAPES)) {
      const { times } = await time(trial, readingOf(trial, sockets, name, shape, search), trial.options.seconds / 4);
      trial.record(sectionAt('Search at p95', trial.stored), name, percentile(times, 95), 'ms');
    }
  });
}

/** Times the whole command, Node's start included, over the last 24 hours that are stored. */
export async function trends(trial: Trial): Promise<void> {
  const { relay, model, stored } = trial;
  if (!relay.run) return;
  const until = model.latestOf(stored);
  const args = ['trends', '--since', `${until - 86400}`, '--until', `${until}`, '--format', 'json'];
  let output = '';
  const seconds = await secondsTaken(async () => {
    output = (await relay.run?.(args)) ?? '';
  });
  trial.record(sectionAt('Trends', stored), 'rookery trends, 24 hours', seconds, 's');

  const references = new Map<number, number>();
  for (const event of model.candidates({ since: until - 86400 }, { surely: stored, possibly: stored })) {
    if (event >= stored) continue;
    for (const target of listAt(model.columns.e, event)) references.set(target, (references.get(target) ?? 0) + 1);
  }
  const expected = [...references]
    .map(([event, count]) => ({ id: model.corpus.id(event), count }))
    .sort((a, b) => b.count - a.count);
  const counts = new Map(expected.map(({ id, count }) => [id, count]));
  const rows = (JSON.parse(output) as { trends: { value: string; references: number }[] }).trends;
  const isRight =
    rows.length === Math.min(100, expected.length) &&
    rows.every((row, rank) => row.references === expected[rank]?.count && row.references === counts.get(row.value));
  trial.judge('trends', isRight ? undefined : 'the ranking differs from the model');
}
