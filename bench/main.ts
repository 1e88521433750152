// `npm run bench`. docs/performance.md describes the method.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir, totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { describeFailure } from '../scripts/failure.ts';
import { Keep } from './keep.ts';
import { Model } from './model/model.ts';
import { parseArguments } from './options.ts';
import type { Contender } from './relays/relay.ts';
import { Report } from './report.ts';
import type { Scenario } from './scenario-names.ts';
import { importFile } from './scenarios/import.ts';
import { playScenarios, TIMED_WRITES } from './scenarios/index.ts';
import { type Run, Trial } from './scenarios/trial.ts';

/** These add events that the corpus lacks, and that later queries would find. */
const BEYOND_CORPUS: Scenario[] = ['live', 'followers', 'overload', 'bystander'];

async function play(
  contender: Contender,
  folder: string,
  run: Run,
  stored: number,
  onStored?: (count: number) => void,
): Promise<void> {
  const relay = await contender.create(folder);
  const trial = new Trial(contender.name, relay, folder, run);
  trial.stored = stored;
  trial.onStored = onStored;
  try {
    console.error(`${contender.name}: starting`);
    await relay.start();
    await playScenarios(trial);
  } finally {
    await relay.stop();
  }
}

/** Kept data gets the corpus and no more. What would go beyond it runs on a copy. */
async function measure(contender: Contender, keep: Keep, run: Run): Promise<void> {
  const { options } = run;
  const [folder, stored, { count }] = [keep.folderOf(contender), keep.storedBy(contender), keep.corpus];
  const only = (scenarios: Scenario[]): Run => ({ ...run, options: { ...options, scenarios } });
  const beyond = options.scenarios.filter((scenario) => BEYOND_CORPUS.includes(scenario));
  if (!options.keep) {
    await play(contender, mkdtempSync(join(folder, 'run-')), run, 0);
  } else if (stored === count) {
    const writes = beyond.length > 0 || options.scenarios.some((scenario) => TIMED_WRITES.includes(scenario));
    await play(contender, writes ? keep.copyOf(contender) : folder, run, stored);
  } else {
    const within = options.scenarios.filter((scenario) => !beyond.includes(scenario));
    await play(contender, folder, only(within), stored, (size) => keep.setStored(contender, size));
    if (beyond.length > 0) await play(contender, keep.copyOf(contender), only(beyond), count);
  }
  if (options.scenarios.includes('import')) await importFile(contender, folder, run);
}

function writeResults(file: string, { options, report }: Run): void {
  // These may hold passwords and private paths.
  const { env, peer, peerImport, baseline, keep, cache, json, ...settings } = options;
  const results = {
    date: new Date().toISOString(),
    machine: { cpu: cpus()[0]?.model, cores: availableParallelism(), memory: totalmem(), node: process.version },
    options: settings,
    rows: report.rows.map((row) => ({ ...row, ratios: report.ratiosOf(row) })),
    checked: report.checked,
    faults: report.faults,
  };
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, `${JSON.stringify(results, null, 2)}\n`);
}

async function main(): Promise<boolean> {
  const { options, contenders } = parseArguments(process.argv.slice(2));
  const { seed, cache } = options;
  const count = options.events.at(-1) as number;
  const root = options.keep ?? mkdtempSync(join(tmpdir(), 'rookery-bench-'));
  if (!options.keep) process.on('exit', () => rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

  const onGenerate = (): void => console.error(`Signing ${count} events into ${cache}, once.`);
  const keep = new Keep(root, { count, seed, cache, onGenerate });
  const names = contenders.map(({ name }) => name);
  const references = contenders.filter(({ isReference }) => isReference).map(({ name }) => name);
  const report = new Report(names, names.length < 2 ? [] : references.length > 0 ? references : names.slice(-1));
  const run = { options, report, model: new Model(keep.corpus) };
  const file = options.json ?? join(cache, 'results.json');
  for (const contender of contenders) {
    const scenarios = contender.scenarios ?? options.scenarios;
    await measure(contender, keep, { ...run, options: { ...options, scenarios } }).catch((error: Error) =>
      report.addFault(contender.name, 'the run stopped', error.message),
    );
    writeResults(file, run);
  }
  console.log(`${report}\n\nAs JSON: ${file}`);
  return report.faults.length === 0;
}

const isRight = await main().catch((error: unknown) => {
  console.error(describeFailure(error));
  return false;
});
process.exitCode = isRight ? 0 : 1;
