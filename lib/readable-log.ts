import { printable } from './printable.ts';

const LEVELS: Record<number, string> = { 10: 'trace', 20: 'debug', 30: 'info', 40: 'WARN', 50: 'ERROR', 60: 'FATAL' };

interface LoggedError {
  message?: string;
  stack?: string;
}

/** One of pino's JSON lines, for a terminal. Only the stack of an error at `error` or above takes further lines. */
export function readableLine(json: string): string {
  const { level, time, pid: _, worker, msg = '', err, ...fields } = JSON.parse(json);
  const { message, stack = '' }: LoggedError = typeof err === 'string' ? { message: err } : (err ?? {});
  const clock = new Date(time).toTimeString().slice(0, 8);
  const details = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${typeof value === 'string' && /^\S+$/.test(value) ? value : JSON.stringify(value)}`,
  );
  const line = `${clock} ${LEVELS[level]?.padEnd(5)} ${worker}: ${msg}${message ? `: ${message}` : ''}${details.join('')}`;
  const frames = level >= 50 ? stack.split('\n').filter((frame) => /^\s+at /.test(frame)) : [];
  return `${[line, ...frames].map(printable).join('\n')}\n`;
}
