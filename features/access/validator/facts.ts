// Who may do what, for the start-up message. An operator sees there at once if a setting did not take effect.
import { npubEncode } from 'nostr-tools/nip19';
import type { Config } from '../../../lib/config/config.ts';
import { covers, type Rules } from '../rules.ts';

const MAX_ADMINS_SHOWN = 3;

export function accessFacts(config: Config, rules: Rules): Record<string, string> {
  const who = (action: 'reads' | 'writes', isClosed: boolean): string => {
    if (isClosed) return 'members, allowed keys and admins';
    return covers(config.AUTH_REQUIRED, action) ? 'anyone who authenticates' : 'anyone';
  };
  const admins: string[] = (config.ADMIN_PUBKEYS ?? []).map(npubEncode);
  if (admins.length > MAX_ADMINS_SHOWN) admins.push(`and ${admins.splice(MAX_ADMINS_SHOWN).length} more`);
  return {
    read: who('reads', covers(config.MEMBERS_ONLY, 'reads')),
    write: who('writes', rules.onlyInsidersWrite) + (config.POLICY_FILE ? ', where the policy file accepts it' : ''),
    admins: admins.join(', ') || 'none; set ADMIN_PUBKEYS',
  };
}
