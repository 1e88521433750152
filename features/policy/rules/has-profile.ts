import { Kind } from '../../../lib/nostr/kinds.ts';
import { LookupCache } from '../lookup-cache.ts';
import { after, definePolicy, reject } from '../policy.ts';
import { enabled, MINUTE, SECOND } from '../values.ts';

export const hasProfile = definePolicy({
  options: enabled,
  describe: () => 'authors with no profile on this relay',
  create(_, host) {
    // "No" is never remembered: the profile may arrive through another worker at any moment.
    const profiles = new LookupCache<boolean>(50_000, (found) => (found ? 10 * MINUTE : 0));
    return {
      judge({ kind, pubkey }) {
        // A new user's first note may follow the profile before that is stored.
        if (kind === Kind.Profile) profiles.set(pubkey, true, 5 * SECOND);
        const look = async (): Promise<boolean> =>
          (await host.query([{ kinds: [Kind.Profile], authors: [pubkey], limit: 1 }])).length > 0;
        return after(profiles.get(pubkey, look), (found) =>
          found ? 'accept' : reject('publish a profile (kind 0) here first'),
        );
      },
    };
  },
});
