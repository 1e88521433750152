import type { Readable } from 'node:stream';

const MAX_LINE = 65_536;

/** Hands over each line that is not blank, cut short where it has no end in sight. */
export function readLines(stream: Readable, handle: (line: string) => void): void {
  let rest = '';
  stream.setEncoding('utf8').on('data', (text: string) => {
    const lines = (rest + text).split('\n');
    rest = (lines.pop() ?? '').slice(0, MAX_LINE);
    for (const line of lines) if (line.trim() !== '') handle(line);
  });
}
