// Who may ask for what, and what is kept from whom on its way out.

import { OR_AUTHENTICATE } from '../../../lib/limits/authors.ts';
import type { Filter } from '../../../lib/nostr/filter.ts';
import { Refusal } from '../../../lib/nostr/refusal.ts';
import { isAuthorOnly, isVisible, seeksPrivateEvents } from '../../../lib/nostr/visibility.ts';
import type { Client, GatewayContext, GatewayFeature } from '../../../lib/service/gateway-feature.ts';
import { INVITE_KIND, inviterAmong } from '../membership.ts';
import type { Replica } from '../replica.ts';
import { covers } from '../rules.ts';
import type { Authenticator } from './auth.ts';

const MEMBERS_ONLY = 'only members may read from this relay';
const NOBODY: readonly string[] = [];

function asksOnlyFor(filter: Filter, kinds: readonly number[]): boolean {
  return filter.kinds !== undefined && filter.kinds.length > 0 && filter.kinds.every((kind) => kinds.includes(kind));
}

export function readingRules(
  { config, clients }: GatewayContext,
  replica: Replica,
  auth: Authenticator,
): GatewayFeature {
  const { rules } = replica;
  const membersOnly = covers(config.MEMBERS_ONLY, 'reads');
  const needsAuth = covers(config.AUTH_REQUIRED, 'reads');
  const isInsider = (client: Client): boolean => client.source.keys.some((key) => rules.isInsider(key));
  const invites = [INVITE_KIND];
  const { privateKinds, authorOnlyKinds } = rules.visibilityFor(NOBODY);
  const privacy = { privateKinds, authorOnlyKinds };

  function refusalOf(client: Client, filters: Filter[]): Refusal | undefined {
    const { keys } = client.source;
    const prefix = keys.length === 0 ? 'auth-required' : 'restricted';
    if (membersOnly && !isInsider(client)) return new Refusal(prefix, MEMBERS_ONLY);
    if (filters.some((filter) => asksOnlyFor(filter, invites)) && !inviterAmong(keys, rules, config.INVITERS)) {
      return new Refusal(prefix, `only ${config.INVITERS} may ask for an invite`);
    }
    if (keys.length > 0) return undefined;
    if (needsAuth) return new Refusal(prefix, 'this relay serves only authenticated clients');
    const kinds = filters.find((filter) => asksOnlyFor(filter, privateKinds))?.kinds;
    if (!kinds) return undefined;
    const parties = kinds.every((kind) => isAuthorOnly(kind, privacy)) ? 'author' : 'author and recipient';
    return new Refusal(prefix, `these events are served only to their ${parties}`);
  }

  if (membersOnly) {
    replica.onChange(() => {
      for (const client of clients) {
        // A client with no key has only queries that are held for its AUTH.
        if (client.source.keys.length > 0 && !isInsider(client)) client.revokeAccess(`restricted: ${MEMBERS_ONLY}`);
      }
    });
  }

  return {
    privacy,
    verbs: { AUTH: { handle: (client, message) => auth.receive(client, message) } },
    opened: config.AUTH_ON_CONNECT ? (client) => auth.challenge(client) : undefined,
    refusing(client, reason) {
      if (reason.startsWith('auth-required:') || reason.endsWith(OR_AUTHENTICATE)) auth.challenge(client);
    },
    screenQuery(client, { filters }, signal) {
      const refusal = refusalOf(client, filters);
      if (!refusal) {
        // The query runs without its private part, and the client learns how to get that too.
        if (filters.some((filter) => seeksPrivateEvents(filter, privacy))) auth.challenge(client);
        return undefined;
      }
      if (refusal.prefix !== 'auth-required' || config.AUTH_HOLD_SECONDS === 0) throw refusal;
      return auth.hold(client, signal()).then(() => {
        const remaining = refusalOf(client, filters);
        if (remaining) throw remaining;
        return undefined;
      });
    },
    withholds(client, event) {
      // Only a private event needs the reader's own view, which costs an allocation.
      const readers = privateKinds.includes(event.kind) ? client.source.keys : NOBODY;
      return !isVisible(event, rules.visibilityFor(readers));
    },
  };
}
