import { setTimeout as sleep } from 'node:timers/promises';
import type { LogFollower } from '../bus.ts';
import type { LogEntry } from '../messages.ts';
import { decodeLogEntry } from './codec.ts';
import { type Link, RETRY_DELAY, type StreamEntry } from './link.ts';
import { fetchEntry, fetchWanted } from './partial-entry.ts';

/** Entries whose payloads are fetched together. */
const FETCH_WINDOW = 16;
/** A payload counts as lost when its master has been away for this many milliseconds. */
const FETCH_PATIENCE = 1000;

interface Waiter {
  position: number;
  resolve(): void;
}

/** A follower's place in the commit log. */
export class LogCursor {
  position = 0;
  private readonly link: Link;
  private readonly waiters = new Set<Waiter>();
  private follower: LogFollower | undefined;
  private isCutOff = false;

  constructor(link: Link) {
    this.link = link;
  }

  get isFollowing(): boolean {
    return this.follower !== undefined;
  }

  start(follower: LogFollower, head: number): void {
    this.position = head;
    this.follower = follower;
  }

  /** Hands the entries to the follower. If one is missing, stops there and says why. */
  async advance(entries: StreamEntry[]): Promise<string | undefined> {
    for (let start = 0; start < entries.length; start += FETCH_WINDOW) {
      const window = entries.slice(start, start + FETCH_WINDOW).map(([id, [field, value, , headerLength]]) => ({
        position: Number.parseInt(String(id), 10),
        payload: String(field) === 'key' ? this.fetch(String(value), Number(String(headerLength ?? 0))) : value,
      }));
      for (const { position, payload } of window) {
        if (position !== this.position + 1) return 'the log was trimmed or wiped';
        const entry = payload instanceof Promise ? await payload : payload;
        if (!entry) return 'an entry of the log was lost';
        this.position = position;
        this.tell((follower) => follower.entry(Buffer.isBuffer(entry) ? decodeLogEntry(entry) : entry, position));
        this.release((waiter) => waiter.position <= position);
      }
    }
    return undefined;
  }

  /** Resolves when the follower has had the entry at `position`, or cannot get it. Undefined if that is so already. */
  reach(position: number): Promise<void> | undefined {
    if (!this.follower || this.isCutOff || position <= this.position) return undefined;
    return new Promise((resolve) => this.waiters.add({ position, resolve }));
  }

  /** Call before asking for the log's head, and call the result with the answer. */
  expectHead(): (head: number) => void {
    const earlier = new Set(this.waiters);
    return (head) => {
      this.isCutOff = false;
      // These entries had been appended, so they went with the log's previous master.
      this.release((waiter) => earlier.has(waiter) && waiter.position > head);
    };
  }

  /** Reports a gap. Following goes on after `head`. */
  gap(cause: string, head = this.position): void {
    if (!this.follower) return;
    this.link.log.warn({ cause }, 'the commit log has a gap');
    this.position = head;
    this.tell((follower) => follower.gap(cause));
    this.release((waiter) => waiter.position <= head);
  }

  /** Nothing waits for the log until its head is known again. */
  cutOff(): void {
    this.isCutOff = true;
    this.release(() => true);
  }

  private async fetch(key: string, headerLength: number): Promise<LogEntry | undefined> {
    const { payloads } = this.link;
    const wants = headerLength > 0 && this.follower?.wants;
    const deadline = performance.now() + FETCH_PATIENCE;
    for (;;) {
      try {
        return await (wants ? fetchWanted(payloads, key, headerLength, wants) : fetchEntry(payloads, key));
      } catch {
        if (performance.now() > deadline) return undefined;
        await sleep(RETRY_DELAY);
      }
    }
  }

  private release(isDue: (waiter: Waiter) => boolean): void {
    for (const waiter of this.waiters) if (isDue(waiter) && this.waiters.delete(waiter)) waiter.resolve();
  }

  private tell(call: (follower: LogFollower) => void): void {
    try {
      if (this.follower) call(this.follower);
    } catch (error) {
      this.link.log.error({ err: error }, 'a follower of the log threw');
    }
  }
}
