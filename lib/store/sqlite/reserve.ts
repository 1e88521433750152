// Deleting rows takes disk space at first, for the write-ahead log. So a file beside the database holds some back.
import { randomBytes } from 'node:crypto';
import { appendFileSync, statfsSync, statSync, truncateSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { wallClockNow } from '../../clock.ts';

const MIB = 2 ** 20;
/** On a nearly full disk it is an eighth of the room, from `small` to `large`, to cover copying the log as well. */
const SIZES = { usual: MIB, small: 4 * MIB, large: 64 * MIB };
const NEARLY_FULL = 1024 * MIB;
/** Enough to open the database, which makes an index of the log. */
const OPENING_BYTES = MIB / 8;
/** A borrower that has not been heard of for this long has died. */
const LOAN_MS = 10_000;

/** A quota shows as a failed write, not as a full disk. */
export function isDiskFull(error: unknown): boolean {
  return /^(ENOSPC|EDQUOT|SQLITE_FULL|SQLITE_IOERR_(WRITE|SHMSIZE))$/.test((error as { code?: string })?.code ?? '');
}

export class Reserve {
  private readonly dir: string;
  private readonly path: string;

  constructor(dir: string) {
    this.dir = dir;
    this.path = join(dir, 'reserve');
  }

  /** While it is, new events must not take the space that it has freed. */
  get isBorrowed(): boolean {
    const file = statSync(this.path, { throwIfNoEntry: false });
    return file?.size === 0 && Math.abs(wallClockNow() - file.mtimeMs) < LOAN_MS;
  }

  /** How long the log may grow and still fit into the database when the disk fills. Undefined on a roomy disk. */
  get maxLogBytes(): number | undefined {
    const free = this.freeBytes;
    return free < NEARLY_FULL ? Math.min(free, Math.max(this.bytes, SIZES.usual)) / 2 : undefined;
  }

  /** Grows the file to the size that the disk calls for. */
  replenish(): void {
    if (this.isBorrowed) return;
    const available = this.freeBytes + this.bytes;
    const share = Math.min(Math.max(available / 8, SIZES.small), SIZES.large);
    this.growTo(Math.min(available < NEARLY_FULL ? share : SIZES.usual, available / 2));
  }

  /** Frees just enough to open the database. False if there is nothing to free. */
  spareForOpening(): boolean {
    const { bytes } = this;
    if (bytes > 0) truncateSync(this.path, Math.max(0, bytes - OPENING_BYTES));
    return bytes > 0;
  }

  /** Frees the space for as long as `work` runs. */
  async borrow<T>(work: () => Promise<T>): Promise<T> {
    const { bytes } = this;
    if (bytes === 0) return work();
    truncateSync(this.path);
    const renewal = setInterval(() => utimesSync(this.path, new Date(), new Date()), LOAN_MS / 4);
    try {
      return await work();
    } finally {
      clearInterval(renewal);
      // The log needs some room too, or no event could use the pages that have been freed.
      this.growTo(Math.min(bytes, this.freeBytes / 2));
    }
  }

  private get bytes(): number {
    return statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
  }

  private get freeBytes(): number {
    const { bavail, bsize } = statfsSync(this.dir);
    return bavail * bsize;
  }

  private growTo(size: number): void {
    try {
      // Random, since a file system may store zeros in no space.
      for (let missing = Math.floor(size) - this.bytes; missing > 0; missing -= MIB) {
        appendFileSync(this.path, randomBytes(Math.min(missing, MIB)));
      }
    } catch (error) {
      if (!isDiskFull(error)) throw error;
    }
  }
}
