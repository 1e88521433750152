// Signed events on disk: one a line in `<base>.jsonl`, and what the model needs of them in `<base>.columns`.
import { closeSync, existsSync, mkdirSync, openSync, readFileSync, readSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { type NostrEvent, serializeEvent } from '../../lib/nostr/event.ts';
import { type Columns, columnsOf, type Earlier } from './columns.ts';
import { authorsOf, generateEvents, type Workload } from './generator.ts';

export interface Summary {
  end: number;
  pubkeys: string[];
  columns: Columns;
}

export function readSummary(base: string): Summary | undefined {
  const isCached = existsSync(`${base}.columns`) && existsSync(`${base}.jsonl`);
  return isCached ? (deserialize(readFileSync(`${base}.columns`)) as Summary) : undefined;
}

export function writeEvents(base: string, workload: Workload & { end: number }, earlier?: Earlier): Summary {
  mkdirSync(dirname(base), { recursive: true });
  const pubkeys = authorsOf(workload.seed).map((author) => author.pubkey);
  const draft = `${base}.${process.pid}.tmp`;
  const file = openSync(draft, 'w');
  let pending = '';
  const write = (event: NostrEvent): number => {
    const line = `${serializeEvent(event)}\n`;
    pending += line;
    if (pending.length > 1 << 16) {
      writeFileSync(file, pending);
      pending = '';
    }
    return Buffer.byteLength(line);
  };
  const columns = columnsOf(generateEvents(workload), workload.count, pubkeys, write, earlier);
  writeFileSync(file, pending);
  closeSync(file);
  renameSync(draft, `${base}.jsonl`);
  const summary = { end: workload.end, pubkeys, columns };
  writeFileSync(draft, serialize(summary));
  renameSync(draft, `${base}.columns`);
  return summary;
}

export function readBytes(base: string, start: number, end: number): Buffer {
  const bytes = Buffer.allocUnsafe(end - start);
  const file = openSync(`${base}.jsonl`, 'r');
  const length = readSync(file, bytes, 0, bytes.length, start);
  closeSync(file);
  if (length !== bytes.length) throw new Error(`${base}.jsonl is cut short. Delete it, and it will be made again.`);
  return bytes;
}
