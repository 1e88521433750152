// Search's part in the validator: the procedure behind `domain:`.
import { nowInSeconds, pubkeyOfJson } from '../../lib/nostr/event.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { ValidatorFeature } from '../../lib/service/validator-feature.ts';
import type { Store } from '../../lib/store/store.ts';
import { MAX_CLAIMANTS } from './claims.ts';

/** One more than `MAX_CLAIMANTS` shows that there are too many. Bans apply later, to the query that uses the list. */
async function claimantsOf(store: Store, domain: string): Promise<string[]> {
  const filter = { kinds: [Kind.Profile], search: `domain:${domain}`, limit: MAX_CLAIMANTS + 1 };
  const keys: string[] = [];
  for await (const page of store.scan(filter, { visibility: SEE_ALL, now: nowInSeconds(), order: 'newest' })) {
    for (const json of page) keys.push(pubkeyOfJson(json));
  }
  return keys;
}

export function createSearchValidator(store: Store): ValidatorFeature {
  return { procedures: { 'search.claimants': ({ domain }: { domain: string }) => claimantsOf(store, domain) } };
}
