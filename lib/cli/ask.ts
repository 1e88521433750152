import { createInterface } from 'node:readline/promises';
import { UsageError } from '../usage-error.ts';

/** Whether a person is there to answer. */
export function canAsk(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}

/** Runs `talk` with a way to ask. Ctrl-C or Ctrl-D rejects with a UsageError. */
export async function withQuestions<T>(talk: (ask: (question: string) => Promise<string>) => Promise<T>): Promise<T> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  // Unlike `question`, this keeps the lines that are typed or pasted ahead.
  const lines = terminal[Symbol.asyncIterator]();
  try {
    return await talk(async (question) => {
      terminal.setPrompt(`${question} `);
      terminal.prompt();
      const { done, value } = await lines.next();
      if (done) throw new UsageError('\nCancelled.');
      return value.trim();
    });
  } finally {
    terminal.close();
  }
}

export function confirm(question: string): Promise<boolean> {
  return withQuestions(async (ask) => /^y(es)?$/i.test(await ask(`${question} [y/N]`)));
}
