import { definePolicy, reject } from '../policy.ts';
import { findEvent, targetIdOf } from '../target.ts';
import { enabled } from '../values.ts';

export const sameTimestamp = definePolicy({
  options: enabled,
  kinds: [6, 7, 16],
  describe: () => 'events dated the same second as their target',
  create: (_, host) => ({
    judge(event) {
      const id = targetIdOf(event);
      if (!id) return 'accept';
      return findEvent(host, id).then((target) =>
        target?.created_at === event.created_at ? reject('this event has the same timestamp as its target') : 'accept',
      );
    },
  }),
});
