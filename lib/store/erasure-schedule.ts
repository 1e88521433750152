import { monotonicNow } from '../clock.ts';
import type { Logger } from '../log.ts';

const MIN_DELAY = 60;
/** A pass takes time in proportion to the store's size, so this keeps its share of the time the same at any size. */
const DELAY_PER_MEGABYTE = 10;
const WARNING_INTERVAL_MS = 600_000;

/** When a pass of erasure is due. A pass costs about as much for one removed event as for a million. */
export class ErasureSchedule {
  /** ERASE_WITHIN. With 0, no pass is ever due. */
  readonly limit: number;
  private readonly log: Logger;
  private nextWarningAt = 0;

  constructor(limit: number, log: Logger) {
    this.limit = limit;
    this.log = log;
  }

  /** Seconds from the first removal to the start of its pass. Half of the limit is left for the pass itself. */
  delayFor(storeBytes: number): number {
    if (this.limit === 0) return Number.POSITIVE_INFINITY;
    return Math.min(this.limit / 2, MIN_DELAY + (storeBytes / 1e6) * DELAY_PER_MEGABYTE);
  }

  /** For a pass that is waiting, and whose oldest removal is this many seconds old. */
  warnIfLate(seconds: number, waitsFor: string): void {
    if (seconds <= this.limit || monotonicNow() < this.nextWarningAt) return;
    this.nextWarningAt = monotonicNow() + WARNING_INTERVAL_MS;
    this.log.warn({ seconds, waitsFor }, 'erasure is taking longer than ERASE_WITHIN');
  }
}
