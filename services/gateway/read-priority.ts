import type { Config } from '../../lib/config/config.ts';

/** However slow reads are, writes keep this many places. */
const LEAST = 48;
/** The same where events spend most of their time in flight waiting for a refresh. */
const LEAST_WAITING = 1024;
const MOST = 4096;
/** These two balance where about one read in fifty is slow. */
const AFTER_SLOW_READ = 0.7;
const AFTER_QUICK_READ = 1.007;
/** Reads that were slow together count once. */
const SPELL = 100;
/** After this long without a read, there is nobody to give way to. */
const MEMORY = 2000;

/**
 * Makes writes give way to reads. In a cluster the two share validators, Redis and OpenSearch, and a full pipeline of
 * events keeps all of those busy. So while plain queries are slow, the gateway lets fewer events in at once.
 */
export class ReadPriority {
  private readonly target: number;
  private readonly least: number;
  private limit = MOST;
  private slowAt = Number.NEGATIVE_INFINITY;
  private readAt = Number.NEGATIVE_INFINITY;

  constructor({ mode, READ_LATENCY_MS, WAIT_FOR_REFRESH }: Config) {
    this.least = WAIT_FOR_REFRESH ? LEAST_WAITING : LEAST;
    this.target = mode === 'cluster' && READ_LATENCY_MS > 0 ? READ_LATENCY_MS : Number.POSITIVE_INFINITY;
  }

  /** The most events that may be in flight. */
  get places(): number {
    if (this.limit < MOST && performance.now() - this.readAt > MEMORY) this.limit = MOST;
    return this.limit;
  }

  noteRead(milliseconds: number, eventsInFlight: number): void {
    const now = performance.now();
    this.readAt = now;
    if (milliseconds <= this.target) {
      this.limit = Math.min(this.limit * AFTER_QUICK_READ, MOST);
    } else if (eventsInFlight >= this.least && now - this.slowAt >= SPELL) {
      this.slowAt = now;
      this.limit = Math.max(Math.min(this.limit, eventsInFlight) * AFTER_SLOW_READ, this.least);
    }
  }
}
