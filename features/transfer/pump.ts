import { setMaxListeners } from 'node:events';
import type { Ok } from '../../lib/client/peer.ts';
import { isEphemeral } from '../../lib/nostr/kinds.ts';
import { backOff, isTransient, pause } from '../../lib/retry.ts';
import { UsageError } from '../../lib/usage-error.ts';

export const OUTCOMES = [
  'stored',
  'duplicate',
  'superseded',
  'deleted',
  'expired',
  'ephemeral',
  'refused',
  'invalid',
  'failed',
] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Sorts a relay's OK. Relays agree on the prefixes; the finer words are those of Rookery and strfry. */
export function outcomeOf({ accepted, reason }: Ok): Outcome {
  // A policy's message follows `blocked:` and may hold any word, so only a reason's start counts there.
  if (/^(replaced|superseded):|^invalid: superseded|^duplicate:.*\bnewer (version|event)/.test(reason))
    return 'superseded';
  if (reason.startsWith('duplicate:')) return 'duplicate';
  if (accepted) return 'stored';
  if (/^deleted:|^blocked: this event was deleted$/.test(reason)) return 'deleted';
  if (/^invalid:.*\bexpired/.test(reason)) return 'expired';
  if (/^invalid:.*\bephemeral/.test(reason)) return 'ephemeral';
  if (reason.startsWith('invalid:')) return 'invalid';
  return isTransient(reason) ? 'failed' : 'refused';
}

export class Tally {
  readonly counts = Object.fromEntries(OUTCOMES.map((outcome) => [outcome, 0])) as Record<Outcome, number>;
  total = 0;

  add(outcome: Outcome): void {
    this.counts[outcome]++;
    this.total++;
  }

  /** Such as `12 stored, 1 duplicate`. */
  toString(): string {
    const shown = OUTCOMES.filter((outcome) => outcome === 'stored' || this.counts[outcome] > 0);
    return shown.map((outcome) => `${this.counts[outcome]} ${outcome}`).join(', ');
  }
}

export interface PumpOptions {
  /** A rejection stops the pump. */
  write(json: string): Promise<Ok>;
  /** How many events may be unanswered. */
  window: number;
  /** Milliseconds to wait after `rate-limited:`, in place of the usual back-off. */
  rateLimitPause?: number;
  /** An event is given up after this many tries while nothing else got through. */
  fruitlessTries?: number;
  signal?: AbortSignal;
}

export type Report = (outcome: Outcome, reason: string) => void;

const MAX_BYTES_IN_FLIGHT = 32 * 1024 * 1024;
const FRUITLESS_TRIES = 6;
const MAX_TRIES = 30;
const MAX_FAILURES_IN_A_ROW = 100;

/** Parses only an event whose kind is not written in the plain way, or is ephemeral. */
function isOfEphemeralKind(json: string): boolean {
  const [, digits] = /"kind":\s*(\d+)\s*[,}]/.exec(json) ?? [];
  return (digits === undefined || isEphemeral(Number(digits))) && isEphemeral(JSON.parse(json).kind);
}

/** Writes events to a relay, ours or another, with a bounded number in flight. Tries again when told to wait. */
export class Pump {
  private readonly options: PumpOptions;
  private inFlight = 0;
  private bytes = 0;
  private answered = 0;
  private waitingToRetry = 0;
  private failuresInARow = 0;
  private failure?: Error;
  private sleepers: (() => void)[] = [];

  constructor(options: PumpOptions) {
    this.options = options;
    // Every event that waits for another try listens to it.
    if (options.signal) setMaxListeners(0, options.signal);
  }

  /** While an event waits for another try, no new one competes with it. */
  get hasRoom(): boolean {
    return this.inFlight < this.options.window && this.bytes < MAX_BYTES_IN_FLIGHT && this.waitingToRetry === 0;
  }

  /** Resolves when the event is on its way. Rejects once the pump has stopped. */
  async add(json: string, report: Report): Promise<void> {
    while (!this.hasRoom && !this.failure) await this.change();
    this.throwIfStopped();
    this.inFlight++;
    this.bytes += json.length;
    void this.deliver(json, report);
  }

  /** Resolves when every event has its outcome. */
  async drain(): Promise<void> {
    while (this.inFlight > 0 && !this.failure) await this.change();
    this.throwIfStopped();
  }

  throwIfStopped(): void {
    this.options.signal?.throwIfAborted();
    if (this.failure) throw this.failure;
  }

  /** Waits for an outcome. A stopping relay may never give one, so the signal ends the wait too. */
  private async change(): Promise<void> {
    const { signal } = this.options;
    signal?.throwIfAborted();
    const { wake } = this;
    signal?.addEventListener('abort', wake);
    await new Promise<void>((resolve) => this.sleepers.push(resolve));
    signal?.removeEventListener('abort', wake);
  }

  private readonly wake = (): void => {
    if (this.sleepers.length > 0) for (const resolve of this.sleepers.splice(0)) resolve();
  };

  private async deliver(json: string, report: Report): Promise<void> {
    try {
      const ok = await this.finalAnswer(json);
      const said = outcomeOf(ok);
      const outcome = said === 'stored' && isOfEphemeralKind(json) ? 'ephemeral' : said;
      report(outcome, ok.reason);
      if (outcome !== 'failed') this.answered++;
      this.failuresInARow = outcome === 'failed' ? this.failuresInARow + 1 : 0;
      if (this.failuresInARow >= MAX_FAILURES_IN_A_ROW) throw new UsageError(`no event gets through: ${ok.reason}`);
    } catch (error) {
      this.failure ??= error as Error;
    }
    this.inFlight--;
    this.bytes -= json.length;
    this.wake();
  }

  private async finalAnswer(json: string): Promise<Ok> {
    const { write, signal, rateLimitPause, fruitlessTries = FRUITLESS_TRIES } = this.options;
    for (let tries = 1, fruitless = 0, wait = 0; ; tries++) {
      const answeredBefore = this.answered;
      if (tries > 1) await this.waitToRetry(wait);
      signal?.throwIfAborted();
      const ok = await write(json);
      if (ok.accepted || !isTransient(ok.reason)) return ok;
      fruitless = this.answered > answeredBefore ? 0 : fruitless + 1;
      if (fruitless >= fruitlessTries || tries >= MAX_TRIES || this.failure) return ok;
      const asked = ok.reason.startsWith('rate-limited:') ? rateLimitPause : undefined;
      wait = asked ?? backOff(Math.max(fruitless, Math.min(tries - 1, 3)));
    }
  }

  private async waitToRetry(milliseconds: number): Promise<void> {
    this.waitingToRetry++;
    await pause(milliseconds, this.options.signal);
    this.waitingToRetry--;
  }
}
