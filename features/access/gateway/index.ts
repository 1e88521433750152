import { activityOf } from '../../../lib/service/activity.ts';
import type { GatewayContext, GatewayFeature } from '../../../lib/service/gateway-feature.ts';
import { textResponse } from '../../../lib/service/http.ts';
import { loadVerifier, type Verifier } from '../../../lib/verifier.ts';
import { accessOf } from '../replica.ts';
import { ADDRESS_BLOCKED } from '../rules.ts';
import { Authenticator } from './auth.ts';
import { clientAddressFinder } from './client-address.ts';
import { describeAccess } from './description.ts';
import { ManagementRoute } from './management-route.ts';
import { readingRules } from './reading.ts';

const POLICY_VIOLATION = 1008;

/** Finds each client's address, and keeps blocked ones out. It runs before the rate limits. */
export async function addressRules(context: GatewayContext): Promise<GatewayFeature> {
  const replica = await accessOf(context);
  const { rules } = replica;
  let enforced = rules.blockedIps;
  replica.onChange(() => {
    if (rules.blockedIps === enforced) return;
    enforced = rules.blockedIps;
    for (const client of [...context.clients]) {
      if (enforced.has(client.source.address)) client.close(POLICY_VIOLATION, ADDRESS_BLOCKED);
    }
  });
  return {
    clientAddress: clientAddressFinder(context),
    admit: ({ ip }) => (rules.blockedIps.has(ip) ? textResponse(403, ADDRESS_BLOCKED) : undefined),
    isReady: () => replica.isLoaded,
    stop: () => replica.stop(),
  };
}

/** AUTH, private events and the management API. */
export async function identityRules(context: GatewayContext): Promise<GatewayFeature> {
  const { config } = context;
  const replica = await accessOf(context);
  let loaded: Verifier | undefined;
  // Many gateways never see a signature.
  const verifier = (): Verifier => {
    loaded ??= loadVerifier(config.VERIFIER);
    return loaded;
  };
  const management = new ManagementRoute(context, verifier);
  return {
    ...readingRules(context, replica, new Authenticator(config, verifier, activityOf(context))),
    route: (request) => management.route(request),
    describe: (information) => describeAccess(information, config, replica.rules),
  };
}
