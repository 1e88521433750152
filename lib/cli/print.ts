import { UsageError } from '../usage-error.ts';

/** Writes a command's whole result to stdout. A reader such as `head` may leave early. */
export function print(text: string): Promise<void> {
  // The callback hears of the failure too.
  process.stdout.once('error', () => {});
  return new Promise((resolve, reject) => {
    process.stdout.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (error && error.code !== 'EPIPE') reject(new UsageError(`cannot write the result: ${error.message}`));
      else resolve();
    });
  });
}
