import type { Config } from '../../../lib/config/config.ts';
import { Kind } from '../../../lib/nostr/kinds.ts';
import type { RelayInformation } from '../../../lib/service/gateway-feature.ts';
import { covers, type Rules } from '../rules.ts';

const OVERRIDES = ['self', 'name', 'description', 'icon', 'banner'];

/** NIP-17 wants a gift wrap served to its recipient, and to no stranger. */
function servesInboxes({ PRIVATE_KINDS, AUTHOR_ONLY_KINDS }: Config): boolean {
  return PRIVATE_KINDS.includes(Kind.GiftWrap) && !AUTHOR_ONLY_KINDS.includes(Kind.GiftWrap);
}

/** Adds access control's part to NIP-11. */
export function describeAccess(information: RelayInformation, config: Config, rules: Rules): void {
  const nips = [
    ...(servesInboxes(config) ? [17] : []),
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
  // NIP-11 means AUTH before any action. MEMBERS_ONLY judges a write by the event's author, which takes no AUTH.
  const readsNeedAuth = covers(config.AUTH_REQUIRED, 'reads') || covers(config.MEMBERS_ONLY, 'reads');
  limitation.auth_required = readsNeedAuth && covers(config.AUTH_REQUIRED, 'writes');
  limitation.restricted_writes =
    rules.onlyInsidersWrite || rules.restrictsKinds || config.MIN_POW > 0 || covers(config.AUTH_REQUIRED, 'writes');
}
