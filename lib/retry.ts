import { setTimeout as delay } from 'node:timers/promises';

/** Whether a NIP-01 reason says that the same request may work later. */
export function isTransient(reason: string): boolean {
  return /^(error|rate-limited|closed):/.test(reason);
}

/** How long to leave a peer alone after `rate-limited:`. Relays ban clients that keep running into a limit. */
export const RATE_LIMIT_PAUSE = 15_000;

/** Milliseconds before the next try: doubling from 250, with jitter so that many do not return at once. */
export function backOff(failures: number, longest = 30_000): number {
  return Math.min(longest, 250 * 2 ** failures) * (0.5 + Math.random() / 2);
}

/** Waits, and resolves early if the signal aborts. */
export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return delay(milliseconds, undefined, { signal }).catch(() => {});
}

/** Runs `work` again, up to `attempts` times in all, while it fails with an error that `mayRetry` accepts. */
export async function retrying<T>(
  work: () => Promise<T>,
  mayRetry: (error: unknown) => boolean,
  attempts: number,
  wait: (error: unknown, failures: number) => Promise<void> = (_error, failures) => pause(backOff(failures)),
): Promise<T> {
  for (let failures = 0; ; failures++) {
    try {
      return await work();
    } catch (error) {
      if (failures + 1 >= attempts || !mayRetry(error)) throw error;
      await wait(error, failures);
    }
  }
}
