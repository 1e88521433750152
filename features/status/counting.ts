import { activityOf } from '../../lib/service/activity.ts';
import type { ServiceContext } from '../../lib/service/context.ts';
import type { Client, GatewayFeature } from '../../lib/service/gateway-feature.ts';
import type { ValidatorFeature } from '../../lib/service/validator-feature.ts';

export function countMessages(context: ServiceContext): GatewayFeature {
  const activity = activityOf(context);
  const count = (subject: 'events' | 'queries', { source }: Client): undefined => {
    activity.count(subject);
    activity.count('addresses', source.address);
  };
  return {
    screenEvent: (client) => count('events', client),
    screenQuery: (client) => count('queries', client),
    refusing: (_, reason) => activity.count('refusals', reason),
  };
}

/** Only a validator knows that an event is really its author's. */
export function countAuthors(context: ServiceContext): ValidatorFeature {
  const activity = activityOf(context);
  return {
    screen({ pubkey }, _, { isCharged }) {
      // An event that was made to wait comes by twice.
      if (!isCharged) activity.count('keys', pubkey);
      return undefined;
    },
  };
}
