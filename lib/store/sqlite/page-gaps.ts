// When SQLite rearranges a page, old copies of its rows can stay in the gap between the cell pointers and the cells.
// `secure_delete` misses those, and SQL can clear them only with VACUUM, which stops all writes until it ends.
// So they are zeroed in the file. SQLite never reads a gap: https://sqlite.org/fileformat2.html#b_tree_pages
import { fstatSync, fsyncSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import type { Connection } from './connection.ts';

/** By the page's first byte, which is its type. */
const HEADER_BYTES: Record<number, number> = { 2: 12, 5: 12, 10: 8, 13: 8 };
/** Other pages start with a page number. Below this one, its first byte cannot be taken for a type. */
const MAX_PAGES = 2 ** 25;
/** SQLite keeps no data in the page at this offset, and on Windows it cannot be read. */
const LOCK_PAGE_OFFSET = 2 ** 30;
const ZEROS = Buffer.alloc(65_536);

/**
 * By device and inode. They are never closed, since closing any descriptor of a file drops all the locks that the
 * process has on it, SQLite's included. For that reason, worker threads must be started without `trackUnmanagedFds`.
 */
const descriptors = new Map<string, number>();

function descriptorOf(path: string): number {
  const { dev, ino } = statSync(path, { bigint: true });
  const descriptor = descriptors.get(`${dev}:${ino}`) ?? openSync(path, 'r+');
  descriptors.set(`${dev}:${ino}`, descriptor);
  return descriptor;
}

/** The page's gap, if it is a well-formed B-tree page and the gap is not all zeros. */
export function dirtyGapOf(page: Buffer): [start: number, end: number] | undefined {
  const header = HEADER_BYTES[page[0] as number];
  if (header === undefined) return undefined;
  const start = header + 2 * page.readUInt16BE(3);
  const end = page.readUInt16BE(5) || 65_536;
  if (start >= end || end > page.length || ZEROS.compare(page, start, end, 0, end - start) === 0) return undefined;
  for (let pointer = header; pointer < start; pointer += 2) if (page.readUInt16BE(pointer) < end) return undefined;
  return [start, end];
}

export class PageGaps {
  private readonly db: Connection;
  private readonly descriptor: number;
  private readonly page: Buffer;

  constructor(db: Connection) {
    this.db = db;
    this.descriptor = descriptorOf(db.path);
    this.page = Buffer.alloc(db.value('PRAGMA page_size') as number);
  }

  /** The number of pages in the file, or 0 where other pages could be taken for B-tree pages. */
  get pages(): number {
    const pages = fstatSync(this.descriptor).size / this.page.length;
    return pages < MAX_PAGES && this.db.value('PRAGMA auto_vacuum') === 0 ? pages : 0;
  }

  /** Which of these pages, counted from 0, have anything in their gaps. It needs no lock, since `clear` looks again. */
  find(from: number, count: number): number[] {
    const found: number[] = [];
    for (let index = from; index < from + count; index++) if (this.gapOf(index)) found.push(index);
    return found;
  }

  /** Call only under the write lock and with the log empty. Then nothing else writes to the file. */
  clear(indexes: readonly number[]): void {
    if (this.pages === 0) return;
    for (const index of indexes) {
      const gap = this.gapOf(index);
      if (gap) writeSync(this.descriptor, ZEROS, 0, gap[1] - gap[0], index * this.page.length + gap[0]);
    }
    fsyncSync(this.descriptor);
    // A cached page would bring its gap back at its next change.
    this.db.native.exec('PRAGMA shrink_memory');
  }

  private gapOf(index: number): [start: number, end: number] | undefined {
    const { page } = this;
    const offset = index * page.length;
    // The first page starts with the file's header, and holds only the schema.
    if (offset === 0 || offset === LOCK_PAGE_OFFSET) return undefined;
    return readSync(this.descriptor, page, 0, page.length, offset) === page.length ? dirtyGapOf(page) : undefined;
  }
}
