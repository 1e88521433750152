// What gateways and validators both know of NIP-43.
import type { Config } from '../../lib/config/config.ts';
import type { Rules } from './rules.ts';

export const JOIN_KIND = 28934;
export const INVITE_KIND = 28935;
export const LEAVE_KIND = 28936;

/** The first of these keys that may ask for an invite. */
export function inviterAmong(keys: readonly string[], rules: Rules, inviters: Config['INVITERS']): string | undefined {
  return keys.find((key) => rules.isAdmin(key) || (inviters === 'members' && rules.isInGoodStanding(key)));
}
