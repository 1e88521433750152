import { nameOfFile, readEventFile, sizeOfFile } from '../../../lib/cli/event-file.ts';
import { Progress } from '../../../lib/cli/progress.ts';
import type { CommandHost } from '../../../lib/service/feature.ts';
import { UsageError } from '../../../lib/usage-error.ts';
import { type Outcome, Pump, Tally } from '../pump.ts';
import { commandSetup, placeOfStore } from './selection.ts';
import { openWritePath } from './write-path.ts';

/** Enough to keep every validator busy while storage commits full batches. */
const WINDOW = 4000;
/** The other outcomes follow from the protocol's rules, and are only counted. */
const FAULTS: readonly Outcome[] = ['invalid', 'refused', 'failed'];

export async function importFiles(host: CommandHost, given: string[], { verify }: { verify: boolean }): Promise<void> {
  if (given.length === 0 && process.stdin.isTTY) throw new UsageError('Name a file to import, or pipe one in.');
  const paths = given.length > 0 ? given : ['-'];
  const size = paths.reduce((sum, path) => sum + (sizeOfFile(path) ?? Number.NaN), 0);
  const { config, log } = await commandSetup(host, 'import');
  const address = paths.map(nameOfFile).slice(0, 3).join(', ');
  const writePath = await openWritePath(host, config, log, { origin: 'import', address, trusted: !verify });

  const tally = new Tally();
  let bytesRead = 0;
  const progress = new Progress('Importing', () => ({ events: tally.total, fraction: bytesRead / size }));
  progress.say(`Storing in ${placeOfStore(config)}.`);
  const pump = new Pump({ write: writePath.intake, window: Math.min(WINDOW, config.MAX_QUEUE_DEPTH / 2) });
  const onBytes = (count: number): void => {
    bytesRead += count;
  };
  const report = (path: string, line: number, outcome: Outcome, reason: string): void => {
    tally.add(outcome);
    if (FAULTS.includes(outcome)) progress.say(`${nameOfFile(path)}: line ${line}: ${reason}`);
  };
  try {
    for (const path of paths) {
      for await (const entries of readEventFile(path, { maxBytes: config.MAX_MESSAGE_BYTES, onBytes })) {
        for (const entry of entries) {
          if (entry.problem !== undefined) report(path, entry.line, 'invalid', `invalid: ${entry.problem}`);
          else await pump.add(entry.json, (outcome, reason) => report(path, entry.line, outcome, reason));
        }
      }
    }
    await pump.drain();
  } finally {
    await pump.drain().catch(() => {});
    await writePath.close();
    progress.stop();
    progress.say(`Read ${tally.total} events in ${progress.elapsed}: ${tally}.`);
  }
  if (FAULTS.some((outcome) => tally.counts[outcome] > 0)) process.exitCode = 1;
}
