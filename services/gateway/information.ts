import type { Config } from '../../lib/config/config.ts';
import type { GatewayFeature, RelayInformation } from '../../lib/service/gateway-feature.ts';
import { VERSION } from '../../lib/version.ts';

/** The NIP-11 document. Each feature adds what it has turned on. */
export function describeRelay(config: Config, features: readonly GatewayFeature[]): RelayInformation {
  const information: RelayInformation = {
    name: config.RELAY_NAME,
    description: config.RELAY_DESCRIPTION,
    icon: config.RELAY_ICON,
    banner: config.RELAY_BANNER,
    pubkey: config.RELAY_PUBKEY,
    contact: config.RELAY_CONTACT,
    supported_nips: [1, 9, 11, 40, 45, 91, ...(config.EOSE_HINTS === 'never' ? [] : [67])],
    software: config.RELAY_SOFTWARE,
    version: VERSION,
    limitation: {
      max_message_length: config.MAX_MESSAGE_BYTES,
      max_subscriptions: config.MAX_SUBSCRIPTIONS,
      max_filters: config.MAX_FILTERS,
      max_subid_length: config.MAX_SUBSCRIPTION_ID_LENGTH,
      max_event_tags: config.MAX_EVENT_TAGS,
      max_limit: config.MAX_LIMIT,
      default_limit: config.DEFAULT_LIMIT,
      created_at_upper_limit: config.MAX_FUTURE_SECONDS,
      auth_required: false,
      payment_required: false,
      restricted_writes: false,
    },
  };
  for (const feature of features) feature.describe?.(information);
  information.supported_nips = [...new Set(information.supported_nips)].sort((a, b) => a - b);
  return information;
}
