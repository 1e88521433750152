// The notes of the chaos run's flood, cached on disk, since an overload takes a few hundred thousand.
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { signFrames } from '../../tools/chaos/flood.ts';
import { FORMAT } from './corpus.ts';
import { Random } from './random.ts';

const PER_FILE = 5000;

async function notesOf(cache: string, number: number): Promise<Buffer[]> {
  const path = join(cache, `v${FORMAT}-flood-${number}.jsonl`);
  if (!existsSync(path)) {
    const frames = await signFrames(PER_FILE, new Random(number));
    const draft = `${path}.${process.pid}.tmp`;
    mkdirSync(cache, { recursive: true });
    writeFileSync(draft, frames.map((frame) => frame.subarray('["EVENT",'.length, -1)).join('\n'));
    renameSync(draft, path);
  }
  const lines = readFileSync(path, 'utf8').split('\n');
  return lines.map((line) => Buffer.from(line));
}

/** Hands out each note once. */
export class FloodNotes {
  private readonly cache: string;
  private files = 0;
  private readonly spare: Buffer[] = [];

  constructor(cache: string) {
    this.cache = cache;
  }

  async take(count: number): Promise<Buffer[]> {
    while (this.spare.length < count) this.spare.push(...(await notesOf(this.cache, this.files++)));
    return this.spare.splice(0, count);
  }
}
