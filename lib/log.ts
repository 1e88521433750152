import { isatty } from 'node:tty';
import { type Logger, pino } from 'pino';
import { monotonicNow } from './clock.ts';
import { readableLine } from './readable-log.ts';

export type { Logger };

/** Removes the credentials from any URL in a text. */
export function withoutCredentials(text: string): string {
  return text.replace(/(\b[a-z+]+:\/\/)[^\s/]*@/gi, '$1***@');
}

// Client libraries hang their connection options and commands, passwords included, on errors. Keep only what is safe.
function describeError(error: unknown, depth = 0): unknown {
  if (!(error instanceof Error)) return withoutCredentials(String(error));
  return {
    type: error.name,
    code: (error as NodeJS.ErrnoException).code,
    message: withoutCredentials(error.message),
    stack: error.stack && withoutCredentials(error.stack),
    cause: error.cause === undefined || depth > 3 ? undefined : describeError(error.cause, depth + 1),
  };
}

const WARN = 40;
const MAX_REPEATS_A_SECOND = 5;

/** In an outage every request fails alike. A few lines a second say as much as thousands, and block nothing. */
function repeatLimiter(): (message: unknown) => boolean {
  const counts = new Map<unknown, number>();
  let second = 0;
  return (message) => {
    const now = Math.floor(monotonicNow() / 1000);
    if (now !== second) counts.clear();
    second = now;
    const count = (counts.get(message) ?? 0) + 1;
    counts.set(message, count);
    return count <= MAX_REPEATS_A_SECOND;
  };
}

const MAX_REMEMBERED = 20;
const warnedAt = new Map<string, number>();

function remember(message: unknown): void {
  if (typeof message !== 'string') return;
  warnedAt.delete(message);
  warnedAt.set(message, monotonicNow());
  if (warnedAt.size > MAX_REMEMBERED) warnedAt.delete(warnedAt.keys().next().value as string);
}

/** This thread's latest distinct warnings and errors, each with the seconds since it was last logged. */
export function recentWarnings(): [message: string, age: number][] {
  return Array.from(warnedAt, ([message, at]) => [withoutCredentials(message), (monotonicNow() - at) / 1000]);
}

/** Worker threads have no stderr of their own to ask. */
export const logsToTerminal = isatty(2);

/** Writes to stderr, which leaves stdout to a command's data: JSON lines, unless on a terminal. Log errors as `{ err }`. */
export function createLogger(level: string, worker: string): Logger {
  const allows = repeatLimiter();
  return pino(
    {
      level,
      base: { pid: process.pid, worker },
      serializers: { err: (error: unknown) => describeError(error) },
      hooks: {
        ...(logsToTerminal && { streamWrite: readableLine }),
        logMethod(args, write, severity) {
          if (severity >= WARN) remember(args.at(-1));
          if (severity < WARN || allows(args.at(-1))) write.apply(this, args);
        },
      },
    },
    pino.destination({ fd: 2, sync: true }),
  );
}
