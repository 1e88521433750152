import { tagValues } from '../../../lib/nostr/event.ts';
import { after, definePolicy, reject } from '../policy.ts';
import { Refreshed } from '../refreshed.ts';
import { duration, filledList, options, pubkey, SECOND } from '../values.ts';
import { npubs } from '../wording.ts';

const MUTE_LIST = 10000;

export const muteLists = definePolicy({
  options: options('of', { of: filledList(pubkey), refresh: duration.default(5 * SECOND) }),
  describe: ({ of }) => `authors who are muted by ${npubs(of)}`,
  create({ of: moderators, refresh }, host) {
    const load = async (): Promise<Set<string>> => {
      const lists = await host.query([{ kinds: [MUTE_LIST], authors: moderators, limit: moderators.length }]);
      const keys = new Set(lists.flatMap((event) => tagValues(event, 'p')));
      // A muted moderator could no longer change their own list.
      for (const moderator of moderators) keys.delete(moderator);
      return keys;
    };
    const muted = new Refreshed(load, refresh, host.log);
    return {
      judge: (event) =>
        after(muted.get(), (keys) => (keys.has(event.pubkey) ? reject('this key is muted here') : 'accept')),
      stop: () => muted.stop(),
    };
  },
});
