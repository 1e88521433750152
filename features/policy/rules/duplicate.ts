import { hash } from 'node:crypto';
import { fold } from '../fold.ts';
import { definePolicy, reject } from '../policy.ts';
import { takeSlot } from '../slots.ts';
import { DAY, duration, integer, MINUTE, oneOf, options } from '../values.ts';

export const duplicate = definePolicy({
  options: options(null, {
    within: duration.refine((value) => value <= DAY, 'expected at most 1d').default(MINUTE),
    min_length: integer(1).default(50),
    copies: integer(1, 20).default(1),
    per: oneOf('relay', 'author').default('relay'),
  }),
  kinds: [1],
  origins: ['client'],
  create: ({ within, min_length, copies, per }, host, { key }) => ({
    judge(event) {
      const content = fold(event.content).replace(/\s+/g, ' ').trim();
      if (content.length < min_length) return 'accept';
      const digest = hash('sha256', `${key}\n${per === 'author' ? event.pubkey : ''}\n${content}`, 'base64url');
      // The id owns the slot, so a client that sends one event twice has not repeated itself.
      return takeSlot(host, `duplicate:${digest}`, copies, event.id, within).then((slot) =>
        slot <= copies ? 'accept' : reject('the same text was posted a moment ago'),
      );
    },
  }),
});
