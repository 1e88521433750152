// Reads a file of events in flat memory: JSONL, a JSON array or ["EVENT", …] lines; plain or gzip; UTF-8 or UTF-16.
import { createReadStream, fstatSync, statSync } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { type NostrEvent, parseEvent } from '../nostr/event.ts';
import { Refusal } from '../nostr/refusal.ts';
import { detectEncoding } from '../text-file.ts';
import { UsageError } from '../usage-error.ts';
import { EntrySplitter, type FileEntry } from './entry-splitter.ts';

export type { FileEntry };
export type ParsedEntry = { line: number; event: NostrEvent; problem?: never } | { line: number; problem: string };

export interface ReadFileOptions {
  /** A larger entry is reported, and not held in memory. */
  maxBytes?: number;
  /** Hears of each run of bytes read, before any decompression. */
  onBytes?(count: number): void;
}

type Chunks = AsyncIterable<Buffer>;

const STDIN = '-';
const GZIP = '1f8b';
const OTHER_ARCHIVES: Record<string, string> = {
  '28b52ffd': 'zstd -dc',
  fd377a58: 'xz -dc',
  '425a68': 'bzip2 -dc',
  '504b0304': 'unzip -p',
};

export function nameOfFile(path: string): string {
  return path === STDIN ? 'stdin' : path;
}

/** The size in bytes, or undefined for a pipe. Throws a UsageError where there is no such file. */
export function sizeOfFile(path: string): number | undefined {
  try {
    const stats = path === STDIN ? fstatSync(0) : statSync(path);
    if (stats.isDirectory()) throw new UsageError(`${nameOfFile(path)} is a folder, not a file of events`);
    return stats.isFile() ? stats.size : undefined;
  } catch (error) {
    throw unreadable(path, error);
  }
}

/**
 * Yields the entries of a file, or of stdin for `-`, a batch at a time. A bad entry is yielded with its cause, and
 * reading goes on. Throws a UsageError where the file cannot be read at all.
 */
export async function* readEventFile(path: string, options: ReadFileOptions = {}): AsyncGenerator<FileEntry[]> {
  const splitter = new EntrySplitter(options.maxBytes ?? 16 * 1024 * 1024);
  try {
    for await (const chunk of await asUtf8(await decompressed(bytesOf(path, options), path))) {
      const entries = splitter.push(chunk);
      if (entries.length > 0) yield entries;
    }
    yield splitter.end();
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (!code?.startsWith('Z_')) throw unreadable(path, error);
    yield [{ line: splitter.line, problem: `the gzip data is damaged (${message}), so the rest cannot be read` }];
  }
}

/** The same, one entry at a time, with each event parsed and its shape checked. Ids and signatures are not checked. */
export async function* readEvents(path: string, options?: ReadFileOptions): AsyncGenerator<ParsedEntry> {
  for await (const entries of readEventFile(path, options)) {
    for (const entry of entries) yield entry.problem === undefined ? parseEntry(entry.line, entry.json) : entry;
  }
}

function parseEntry(line: number, json: string): ParsedEntry {
  try {
    return { line, event: parseEvent(JSON.parse(json)) };
  } catch (error) {
    return { line, problem: error instanceof Refusal ? error.message : 'the text is not valid JSON' };
  }
}

function unreadable(path: string, error: unknown): unknown {
  const { code, syscall } = error as NodeJS.ErrnoException;
  if (!syscall) return error;
  const causes: Record<string, string> = { ENOENT: 'no such file', EACCES: 'no permission', EISDIR: 'it is a folder' };
  return new UsageError(`cannot read ${nameOfFile(path)}: ${causes[code ?? ''] ?? code}`);
}

async function* bytesOf(path: string, { onBytes }: ReadFileOptions): Chunks {
  for await (const chunk of (path === STDIN ? process.stdin : createReadStream(path)) as Chunks) {
    onBytes?.(chunk.length);
    yield chunk;
  }
}

/** The first bytes (a pipe may deliver them one by one), and the whole stream again. */
async function peek(chunks: Chunks): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < 4) {
    const next = await iterator.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  async function* whole(): Chunks {
    try {
      yield start;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return [start, whole()];
}

async function decompressed(source: Chunks, path: string): Promise<Chunks> {
  const [start, chunks] = await peek(source);
  const magic = start.toString('hex', 0, 4);
  // An error reaches the reader through the stream that `pipeline` returns.
  if (magic.startsWith(GZIP)) return pipeline(Readable.from(chunks), createGunzip({ chunkSize: 65536 }), () => {});
  const tool = Object.entries(OTHER_ARCHIVES).find(([prefix]) => magic.startsWith(prefix))?.[1];
  if (!tool) return chunks;
  throw new UsageError(`${nameOfFile(path)} is compressed, but not with gzip. Pipe it in through \`${tool}\`.`);
}

async function asUtf8(source: Chunks): Promise<Chunks> {
  const [start, chunks] = await peek(source);
  const encoding = detectEncoding(start);
  if (encoding === 'utf-8') return chunks;
  const decoder = new TextDecoder(encoding);
  return (async function* () {
    for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
    yield Buffer.from(decoder.decode());
  })();
}
