// A folder that keeps each relay's data for one corpus, so that a later run need not load it again.
import { execFileSync } from 'node:child_process';
import { constants, cpSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { UsageError } from '../lib/usage-error.ts';
import type { Contender } from './relays/relay.ts';
import { Corpus, type CorpusOptions, FORMAT } from './workload/corpus.ts';

function writeWhole(path: string, text: string): void {
  writeFileSync(`${path}.tmp`, text);
  renameSync(`${path}.tmp`, path);
}

export class Keep {
  readonly corpus: Corpus;
  private readonly root: string;

  /** The first run fixes the corpus's times. Later ones get the same events, however old they are by then. */
  constructor(folder: string, options: CorpusOptions & { seed: number }) {
    this.root = resolve(folder, `seed${options.seed}-${options.count}`);
    const file = join(this.root, 'progress.json');
    const known = existsSync(file)
      ? (JSON.parse(readFileSync(file, 'utf8')) as { format: number; end: number })
      : undefined;
    if (known && known.format !== FORMAT)
      throw new UsageError(`${this.root} is from another version of the benchmark.`);
    this.corpus = Corpus.open({ ...options, end: known?.end });
    mkdirSync(this.root, { recursive: true });
    if (!known) writeWhole(file, JSON.stringify({ format: FORMAT, end: this.corpus.end }));
  }

  folderOf({ name, store = name }: Contender): string {
    const folder = join(this.root, store.replace(/\W/g, '-'));
    mkdirSync(folder, { recursive: true });
    return folder;
  }

  /** The count lies with the data, so deleting a relay's folder makes it load again. */
  storedBy(contender: Contender): number {
    const file = join(this.folderOf(contender), 'stored');
    return existsSync(file) ? Number(readFileSync(file, 'utf8')) : 0;
  }

  setStored(contender: Contender, count: number): void {
    writeWhole(join(this.folderOf(contender), 'stored'), String(count));
  }

  /** A copy of a stopped relay's folder, for writes that must not last. It stays, with its logs, until the next. */
  copyOf(contender: Contender): string {
    const folder = this.folderOf(contender);
    const copy = `${folder}.copy`;
    rmSync(copy, { recursive: true, force: true });
    cpSync(folder, copy, { recursive: true, preserveTimestamps: true, mode: constants.COPYFILE_FICLONE });
    // Otherwise the relay's commits would wait for the copy to reach the disk.
    if (process.platform === 'linux') execFileSync('sync', ['--file-system', copy]);
    return copy;
  }
}
