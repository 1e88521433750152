// A backup is gzipped JSON lines: a header, a line for each event, lines of marks and of records, and the counts.
import { createReadStream, createWriteStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { pipeline as drain } from 'node:stream/promises';
import { constants, createGunzip, createGzip } from 'node:zlib';
import type { Mark, StateEntry } from '../../lib/store/store.ts';
import { UsageError } from '../../lib/usage-error.ts';
import type { Contents } from './store-contents.ts';

const FORMAT = 1;
const HEADER = /^\["rookery-backup",(\d+)[,\]]/;
const EVENTS_PER_PAGE = 1000;
const MAX_PAGE_LENGTH = 8_000_000;

export interface Counts {
  events: number;
  marks: number;
  records: number;
}

type Line = ['marks', Mark[]] | ['records', string, StateEntry[]] | ['end', Counts];

const lineOf = (line: Line): string => `${JSON.stringify(line)}\n`;
const isEvent = (line: string): boolean => line[0] === '{';

/** Creates the file, which only its owner may read. `counts` grows as it goes. */
export async function writeBackup(path: string, contents: Contents, counts: Counts): Promise<void> {
  async function* lines(): AsyncGenerator<string> {
    yield `${JSON.stringify(['rookery-backup', FORMAT, new Date().toISOString()])}\n`;
    for await (const page of contents.events()) {
      counts.events += page.length;
      if (page.length > 0) yield `${page.join('\n')}\n`;
    }
    // After the events, so that whatever was deleted before it could be read has its mark here.
    for await (const page of contents.marks()) {
      counts.marks += page.length;
      yield lineOf(['marks', page]);
    }
    for await (const [collection, entries] of contents.records()) {
      counts.records += entries.length;
      yield lineOf(['records', collection, entries]);
    }
    yield lineOf(['end', counts]);
  }
  await drain(
    lines,
    createGzip({ level: constants.Z_BEST_SPEED }),
    createWriteStream(path, { flags: 'wx', mode: 0o600 }),
  );
  const file = await open(path, 'r+');
  await file.sync().finally(() => file.close());
}

function faultIn(path: string, error: unknown): unknown {
  const { code = '' } = error as NodeJS.ErrnoException;
  if (code.startsWith('Z_')) return new UsageError(`${path} is damaged, cut short or not a Rookery backup.`);
  return /^E[A-Z]+$/.test(code) ? new UsageError(`Cannot read ${path} (${code}).`) : error;
}

function checkHeader(path: string, start: string): void {
  const format = HEADER.exec(start)?.[1];
  if (format === undefined) throw new UsageError(`${path} is not a Rookery backup. For a file of events, use import.`);
  if (Number(format) > FORMAT) {
    throw new UsageError(
      `${path} has format ${format}, from a newer Rookery; this one reads up to ${FORMAT}. Upgrade Rookery.`,
    );
  }
}

/** The lines after the header, as many at a time as have been read. */
async function* linesOf(path: string): AsyncGenerator<string[]> {
  const text = pipeline(createReadStream(path), createGunzip({ chunkSize: 256 * 1024 }), () => {}).setEncoding('utf8');
  let [partial, isFirst] = ['', true];
  try {
    for await (const chunk of text) {
      const lines = (partial + chunk).split('\n');
      partial = lines.pop() as string;
      if (isFirst && (lines.length > 0 || partial.length > 100)) {
        checkHeader(path, lines.shift() ?? partial);
        isFirst = false;
      }
      yield lines;
    }
  } catch (error) {
    throw faultIn(path, error);
  }
  if (isFirst) checkHeader(path, '');
}

async function* otherLinesOf(path: string): AsyncGenerator<Line> {
  for await (const lines of linesOf(path)) for (const line of lines) if (!isEvent(line)) yield JSON.parse(line) as Line;
}

/** Reads the whole file, which checks gzip's checksum, and compares what it holds with its last line. */
export async function verifyBackup(path: string, counts: Counts): Promise<void> {
  let stated: Counts | undefined;
  for await (const lines of linesOf(path)) {
    for (const text of lines) {
      if (isEvent(text)) {
        counts.events++;
        continue;
      }
      const line = parseOrSkip(text);
      if (line?.[0] === 'marks') counts.marks += line[1].length;
      if (line?.[0] === 'records') counts.records += line[2].length;
      if (line?.[0] === 'end') stated = line[1];
    }
  }
  if (JSON.stringify(stated) !== JSON.stringify(counts)) throw new UsageError(`${path} is damaged or cut short.`);
}

/** A damaged line comes before the checksum that explains it. */
function parseOrSkip(text: string): Line | undefined {
  try {
    return JSON.parse(text) as Line;
  } catch {
    return undefined;
  }
}

/** For a file that has been verified. Each part reads it from its start. */
export function contentsOfBackup(path: string): Contents {
  return {
    async *records() {
      for await (const line of otherLinesOf(path)) if (line[0] === 'records') yield [line[1], line[2]];
    },
    async *marks() {
      for await (const line of otherLinesOf(path)) if (line[0] === 'marks') yield line[1];
    },
    async *events() {
      let [page, length]: [string[], number] = [[], 0];
      for await (const lines of linesOf(path)) {
        for (const json of lines.filter(isEvent)) {
          length += json.length;
          if (page.push(json) < EVENTS_PER_PAGE && length < MAX_PAGE_LENGTH) continue;
          yield page;
          [page, length] = [[], 0];
        }
      }
      if (page.length > 0) yield page;
    },
  };
}
