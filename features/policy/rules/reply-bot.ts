import { tagValues } from '../../../lib/nostr/event.ts';
import { definePolicy, reject } from '../policy.ts';
import { findEvent, targetIdOf } from '../target.ts';
import { duration, options, SECOND } from '../values.ts';
import { timeSpan } from '../wording.ts';

export const replyBot = definePolicy({
  options: options(null, { within: duration.default(SECOND) }),
  kinds: [1, 1111],
  describe: ({ within }) => `replies dated within ${timeSpan(within)} of another author's note`,
  create: ({ within }, host) => ({
    judge(event) {
      const id = targetIdOf(event);
      if (!id) return 'accept';
      return findEvent(host, id).then((parent) => {
        // Authors post their own threads at once, and a bot that was mentioned was asked to answer.
        if (!parent || parent.pubkey === event.pubkey || tagValues(parent, 'p').includes(event.pubkey)) return 'accept';
        const delay = (event.created_at - parent.created_at) * SECOND;
        return Math.abs(delay) <= within ? reject('this reply came faster than a person types') : 'accept';
      });
    },
  }),
});
