import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Questions } from '../load/ask.ts';
import { withSockets } from '../load/socket.ts';
import type { Contender } from '../relays/relay.ts';
import { COMMON_SHAPES } from '../workload/shapes.ts';
import { type Run, sectionAt, Trial } from './trial.ts';

/** Imports the smallest size into an empty store, then serves it to check what arrived. */
export async function importFile(contender: Contender, parent: string, run: Run): Promise<void> {
  const size = run.options.events[0] as number;
  const folder = mkdtempSync(join(parent, 'import-'));
  const relay = await contender.create(folder);
  try {
    if (!relay.import) return;
    const file = join(folder, 'events.jsonl');
    writeFileSync(file, run.model.corpus.read(0, size), { flush: true });
    const trial = new Trial(contender.name, relay, folder, run);
    trial.record(sectionAt('Writes', size), 'import from a file', size / (await relay.import(file)), '/s');
    trial.stored = size;
    await relay.start();
    const draw = trial.draw('import');
    const rounds = Array.from({ length: 100 }, () => Object.values(COMMON_SHAPES).map((shape) => shape(draw)));
    const questions = new Questions(rounds.flat());
    trial.check('import', (await withSockets(relay.url, 4, (sockets) => questions.ask(sockets, () => true))).answers);
  } finally {
    await relay.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}
