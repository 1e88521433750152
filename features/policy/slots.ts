import type { PolicyHost } from './policy.ts';

/**
 * A sliding count shared by all workers: takes the first free one of `slots` for `ttl` milliseconds, and returns its
 * number from 1, or `slots + 1` if all are held. The same owner gets its own slot, or an earlier one, again.
 */
export async function takeSlot(
  host: Pick<PolicyHost, 'claim'>,
  key: string,
  slots: number,
  owner: string,
  ttl: number,
): Promise<number> {
  let slot = 1;
  while (slot <= slots && !(await host.claim(`${key}:${slot}`, owner, ttl))) slot++;
  return slot;
}
