import type { Config } from '../../../lib/config/config.ts';
import type { RelayInformation } from '../../../lib/service/gateway-feature.ts';
import { covers, type Rules } from '../rules.ts';

const OVERRIDES = ['self', 'name', 'description', 'icon', 'banner'];

/** Adds access control's part to NIP-11. */
export function describeAccess(information: RelayInformation, config: Config, rules: Rules): void {
  const nips = [
    42,
    43,
    59,
    62,
    70,
    ...(config.MIN_POW > 0 ? [13] : []),
    ...(config.ADMIN_PUBKEYS?.length ? [86, 98] : []),
  ];
  information.supported_nips = [...new Set([...information.supported_nips, ...nips])].sort((a, b) => a - b);
  for (const field of OVERRIDES) {
    const value = rules.tables.meta.get(field);
    if (value !== undefined) information[field] = value;
  }
  const { limitation } = information;
  limitation.min_pow_difficulty = config.MIN_POW;
  limitation.auth_required = covers(config.AUTH_REQUIRED, 'reads') || covers(config.MEMBERS_ONLY, 'reads');
  limitation.restricted_writes =
    rules.onlyInsidersWrite || rules.restrictsKinds || config.MIN_POW > 0 || covers(config.AUTH_REQUIRED, 'writes');
}
