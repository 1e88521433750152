import { printable } from '../printable.ts';

function formatDuration(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}

export function describeProgress(events: number, seconds: number, fraction?: number): string {
  const parts = [`${events.toLocaleString('en')} events`, `${Math.round(events / seconds).toLocaleString('en')}/s`];
  if (fraction !== undefined && fraction > 0 && fraction <= 1) {
    parts.push(`${Math.floor(fraction * 100)}%`, `${formatDuration((seconds * (1 - fraction)) / fraction)} left`);
  }
  return parts.join(', ');
}

export interface Measure {
  events: number;
  /** How much of the work is done, from 0 to 1, where that is known. */
  fraction?: number;
}

const CLEAR_LINE = '\r\x1b[K';
const DRAW_INTERVAL = 250;

/** A command's messages on stderr, under a line of progress that only a terminal gets. */
export class Progress {
  private readonly startedAt = performance.now();
  private readonly timer?: NodeJS.Timeout;
  private readonly verb: string;
  private readonly measure: () => Measure;
  private readonly stream: NodeJS.WriteStream;
  private drawnAt = this.startedAt;
  private isDrawn = false;

  constructor(verb: string, measure: () => Measure, stream: NodeJS.WriteStream = process.stderr) {
    this.verb = verb;
    this.measure = measure;
    this.stream = stream;
    if (stream.isTTY) this.timer = setInterval(() => this.tick(), DRAW_INTERVAL / 2).unref();
  }

  get elapsed(): string {
    return `${((performance.now() - this.startedAt) / 1000).toFixed(1)} s`;
  }

  /** Draws if it is time to. A loop that gives timers no turn calls this itself. */
  tick(): void {
    const now = performance.now();
    if (!this.timer || now - this.drawnAt < DRAW_INTERVAL) return;
    const { events, fraction } = this.measure();
    const line = `${this.verb}: ${describeProgress(events, (now - this.startedAt) / 1000, fraction)}`;
    this.stream.write(CLEAR_LINE + line.slice(0, (this.stream.columns || 80) - 1));
    this.drawnAt = now;
    this.isDrawn = true;
  }

  say(text: string): void {
    this.clear();
    this.stream.write(`${printable(text)}\n`);
  }

  stop(): void {
    clearInterval(this.timer);
    this.clear();
  }

  private clear(): void {
    if (this.isDrawn) this.stream.write(CLEAR_LINE);
    this.isDrawn = false;
  }
}
