import type { ServiceContext } from '../../lib/service/context.ts';

export interface BanRequest {
  /**
   * `ip` is an address or CIDR range. `networkOf` gives the one that limits count by. With `from`, which is such a
   * network, the key's events are refused only when they come from there without their author's AUTH.
   */
  target: { pubkey: string; from?: string } | { ip: string };
  reason: string;
  /** What the audit log shows in place of an admin, such as `policy`. */
  by: string;
  /** Without it the ban is for good, and a key that is banned everywhere has its stored events hidden too. */
  seconds?: number;
  /** Makes the ban four times as long for each earlier one of this sort within a week, up to a day. */
  lengthen?: boolean;
}

/**
 * Bans a key or an address on all workers, from any of them. The ban shows in NIP-86 and in the audit log, and never
 * shortens one that is in force. Admins' keys are not banned this way. Rejects with a Refusal.
 */
export function ban(context: Pick<ServiceContext, 'requester'>, request: BanRequest): Promise<void> {
  return context.requester.call('access.ban', request);
}
