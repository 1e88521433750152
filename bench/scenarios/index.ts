// The order of a relay's turn.
import { Questions } from '../load/ask.ts';
import { withSockets } from '../load/socket.ts';
import { settle } from '../relays/usage.ts';
import type { Scenario } from '../scenario-names.ts';
import { withBacklog } from '../workload/sequel.ts';
import { bystander } from './bystander.ts';
import { followers } from './followers.ts';
import { idleFootprint, loadedFootprint } from './footprint.ts';
import { connections, fanOut } from './live.ts';
import { liveMix } from './live-mix.ts';
import { overload } from './overload.ts';
import { awkwardQueries, commonQueries, searches, trends } from './reads.ts';
import { spread } from './spread.ts';
import { sectionAt, type Trial } from './trial.ts';
import { fill, INGEST_ROW, ingest, oneAtATime, readsUnderIngest } from './writes.ts';

export const TIMED_WRITES: Scenario[] = ['ingest', 'single', 'mixed'];
const SINGLE_SHARE = 0.01;
const MIXED_SHARE = 0.29;
/** More events give the readers time for more queries, which steadies the p99. */
const MIXED_SHARE_ALONE = 0.79;

/** A scenario that fails is a fault, and the rest go on. */
async function attempt(trial: Trial, scenario: Scenario, play: (trial: Trial) => Promise<void>): Promise<void> {
  if (!trial.options.scenarios.includes(scenario)) return;
  await play(trial).catch((error: Error) => trial.judge(scenario, error.message, 0));
}

/** The last events before each size are the measured ones: as many at every size, so that the rates compare. */
async function growTo(trial: Trial, size: number, window: number): Promise<void> {
  const { scenarios } = trial.options;
  const mixedShare = scenarios.includes('ingest') ? MIXED_SHARE : MIXED_SHARE_ALONE;
  const mixedFrom = size - (scenarios.includes('mixed') ? Math.floor(window * mixedShare) : 0);
  const singleFrom = mixedFrom - (scenarios.includes('single') ? Math.floor(window * SINGLE_SHARE) : 0);
  await fill(trial, size - window);
  // Or the timed events would be charged with the scoring of the earlier ones.
  await settle(trial.relay);
  if (trial.stored < singleFrom) await ingest(trial, size, singleFrom);
  if (trial.stored < mixedFrom) await oneAtATime(trial, size, mixedFrom);
  if (trial.stored < size) await readsUnderIngest(trial, size);
  await settle(trial.relay);
}

/** Times writes on a relay that came with the whole corpus stored. */
async function growBeyond(trial: Trial): Promise<void> {
  const { scenarios, warmUpEvents, timedEvents } = trial.options;
  if (!TIMED_WRITES.some((scenario) => scenarios.includes(scenario))) return;
  trial.model = withBacklog(trial.model, warmUpEvents + timedEvents);
  await growTo(trial, trial.model.corpus.count, timedEvents);
  await loadedFootprint(trial);
}

function recordGrowth(trial: Trial): void {
  const { report, name, options } = trial;
  const [first, last] = [options.events[0] as number, options.events.at(-1) as number];
  const section = `Growth from ${first.toLocaleString('en-US')} to ${last.toLocaleString('en-US')} events`;
  const compare = (title: string, row: string): void => {
    const [before, after] = [first, last].map((size) => report.find(sectionAt(title, size), row)?.values[name]);
    if (first < last && before && after) trial.record(section, row, after / before, '×');
  };
  compare('Writes', INGEST_ROW);
  const medians = report.rows.filter((row) => row.section === sectionAt('Queries', last) && row.name.endsWith('p50'));
  for (const row of medians) compare('Queries', row.name);
}

async function checkIsEmpty({ relay }: Trial): Promise<void> {
  const questions = new Questions([{ verb: 'REQ', filter: { kinds: [1], limit: 1 } }]);
  const { answers } = await withSockets(relay.url, 1, (sockets) => questions.ask(sockets, () => true));
  if (answers[0]?.keys.length) throw new Error('the relay holds notes already, so its answers cannot be checked');
}

export async function playScenarios(trial: Trial): Promise<void> {
  await idleFootprint(trial);
  if (trial.stored === 0) await checkIsEmpty(trial);
  const wasLoaded = trial.stored === trial.model.corpus.count;
  for (const size of trial.options.events.filter((events) => events >= trial.stored)) {
    await growTo(trial, size, Math.min(trial.options.timedEvents, trial.options.events[0] as number));
    await attempt(trial, 'queries', commonQueries);
    await attempt(trial, 'awkward', awkwardQueries);
    // A relay that has neither stored nor served anything has no peak to speak of.
    if (!wasLoaded || trial.options.scenarios.includes('queries')) await loadedFootprint(trial);
  }
  recordGrowth(trial);
  await attempt(trial, 'search', searches);
  await attempt(trial, 'trends', trends);
  if (wasLoaded) await growBeyond(trial);
  await attempt(trial, 'live', liveMix);
  await attempt(trial, 'fanout', fanOut);
  await attempt(trial, 'connections', connections);
  await attempt(trial, 'spread', spread);
  await attempt(trial, 'followers', followers);
  // Last, since the model does not know their notes.
  await attempt(trial, 'bystander', bystander);
  await attempt(trial, 'overload', overload);
}
