// Search's part in the validator: the procedure behind `domain:`.
import { monotonicNow } from '../../lib/clock.ts';
import { nowInSeconds, pubkeyOfJson } from '../../lib/nostr/event.ts';
import { Kind } from '../../lib/nostr/kinds.ts';
import { SEE_ALL } from '../../lib/nostr/visibility.ts';
import type { ValidatorContext, ValidatorFeature } from '../../lib/service/validator-feature.ts';
import type { Store } from '../../lib/store/store.ts';
import { MAX_CLAIMANTS } from './claims.ts';

/** One more than `MAX_CLAIMANTS` shows that there are too many. Bans apply later, to the query that uses the list. */
async function claimantsOf(store: Store, domain: string, timeout: number): Promise<string[]> {
  const filter = { kinds: [Kind.Profile], search: `domain:${domain}`, limit: MAX_CLAIMANTS + 1 };
  const keys: string[] = [];
  const deadline = monotonicNow() + timeout;
  const options = { visibility: SEE_ALL, now: nowInSeconds(), order: 'newest', deadline, mayLag: true } as const;
  for await (const page of store.scan(filter, options)) {
    for (const json of page) keys.push(pubkeyOfJson(json));
  }
  return keys;
}

export function createSearchValidator({ store, config }: ValidatorContext): ValidatorFeature {
  const claimants = ({ domain }: { domain: string }): Promise<string[]> =>
    claimantsOf(store, domain, config.QUERY_TIMEOUT * 1000);
  return { procedures: { 'search.claimants': claimants } };
}
