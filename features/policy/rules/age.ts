import { wallClockNow } from '../../../lib/clock.ts';
import { definePolicy, reject } from '../policy.ts';
import { duration, options } from '../values.ts';
import { listed, timeSpan } from '../wording.ts';

export const age = definePolicy({
  options: options('past', { past: duration.optional(), future: duration.optional() }).refine(
    ({ past, future }) => past ?? future,
    'expected past or future',
  ),
  describe: ({ past, future }) =>
    `events dated over ${listed([past && `${timeSpan(past)} ago`, future && `${timeSpan(future)} ahead`].filter((part) => typeof part === 'string'))}`,
  create: ({ past = Number.POSITIVE_INFINITY, future = Number.POSITIVE_INFINITY }) => ({
    judge(event) {
      const elapsed = wallClockNow() - event.created_at * 1000;
      if (elapsed > past) return reject('created_at is too long ago for this relay', 'invalid');
      return -elapsed > future ? reject('created_at is too far ahead for this relay', 'invalid') : 'accept';
    },
  }),
});
