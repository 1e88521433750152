// The six common queries as clients ask them, while events arrive.
import { join } from 'node:path';
import { Arrivals } from '../load/arrivals.ts';
import { EventFrames } from '../load/publish.ts';
import type { Socket } from '../load/socket.ts';
import { withArrivals } from '../workload/sequel.ts';
import { LIVE_SHAPES, mixOf } from '../workload/shapes.ts';
import { type Reading, recordTiming, time, WARM_UP_SHARE } from './timing.ts';
import { sectionAt, type Trial } from './trial.ts';
import { account } from './writes.ts';

const NAME = 'live mix';
const EVENTS_PER_SECOND = 100;
/** The last questions of a round are answered after its time. */
const SPARE_SECONDS = 10;

export async function liveMix(trial: Trial): Promise<void> {
  const { options, stored } = trial;
  const { seconds } = options;
  const warmUp = options.preheat ?? options.warmUp ?? seconds * WARM_UP_SHARE;
  const count = Math.ceil((warmUp + seconds + SPARE_SECONDS) * EVENTS_PER_SECOND);
  trial.model = withArrivals(trial.model, join(trial.folder, 'arrivals'), count, EVENTS_PER_SECOND);
  const frames = new EventFrames(trial.model.corpus.lines(stored, stored + count));

  await trial.withSockets(options.readers + 1, async ([writer, ...sockets]) => {
    const arrivals = new Arrivals(writer as Socket, frames, EVENTS_PER_SECOND);
    const reading: Reading = {
      name: NAME,
      shape: mixOf(LIVE_SHAPES),
      sockets,
      beside: (round) => arrivals.during(round),
      check(answers) {
        for (const answer of answers) trial.check(NAME, [answer], arrivals.holdingsFor(answer, stored));
      },
    };
    const timing = await time(trial, reading, seconds, warmUp).finally(() =>
      account(trial, arrivals, stored + arrivals.sent),
    );
    const section = sectionAt('Live mix', stored);
    recordTiming(trial, section, NAME, timing);
    trial.record(section, 'events that arrived, a second', arrivals.sent / arrivals.seconds, '');
    trial.recordCost(sectionAt('CPU time', stored), NAME, timing.cost, timing.times.length);
    trial.report.notes.add('The CPU time of a query in the live mix includes its share of the arriving events.');
  });
}
