import { withoutCredentials } from '../lib/log.ts';
import { Refusal } from '../lib/nostr/refusal.ts';
import { UsageError } from '../lib/usage-error.ts';

/** What to print for an error that ends a command. Only an unexpected one shows its stack. */
export function describeFailure(error: unknown): string {
  if (error instanceof UsageError || error instanceof Refusal) return withoutCredentials(error.message);
  if (error instanceof Error && error.name === 'ReplyError')
    return withoutCredentials(`Redis refused: ${error.message}`);
  const { code } = (error ?? {}) as { code?: string };
  if (code === 'SQLITE_FULL' || code === 'ENOSPC') return 'The disk is full. Free some space, and try again.';
  return withoutCredentials(error instanceof Error ? (error.stack ?? error.message) : String(error));
}
