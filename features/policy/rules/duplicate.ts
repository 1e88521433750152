import { hash } from 'node:crypto';
import { fold } from '../fold.ts';
import { type Decision, definePolicy, reject } from '../policy.ts';
import { plainestOf } from '../readings.ts';
import { takeSlot } from '../slots.ts';
import { DAY, duration, integer, MINUTE, oneOf, options } from '../values.ts';
import { timeSpan } from '../wording.ts';

const REPEATED = reject('the same text was posted a moment ago');

export const duplicate = definePolicy({
  options: options(null, {
    within: duration.refine((value) => value <= DAY, 'expected at most 1d').default(MINUTE),
    min_length: integer(1).default(50),
    copies: integer(1, 20).default(1),
    per: oneOf('relay', 'author').default('relay'),
  }),
  kinds: [1],
  origins: ['client'],
  describe: ({ within, min_length, copies, per }) =>
    `a text of ${min_length} characters or more, of which the ${per} has had ${copies} within ${timeSpan(within)}`,
  create: ({ within, min_length, copies, per }, host, { key }) => ({
    judge(event) {
      const content = fold(plainestOf(event.content)).replace(/\s+/g, ' ').trim();
      if (content.length < min_length) return 'accept';
      const digest = hash('sha256', `${key}\n${per === 'author' ? event.pubkey : ''}\n${content}`, 'base64url');
      // The id owns the slot, so a client that sends one event twice has not repeated itself.
      return takeSlot(host, `duplicate:${digest}`, copies, event.id, within).then(async (slot): Promise<Decision> => {
        if (slot <= copies) return 'accept';
        // Someone may have copied the text from another relay and come first, so a key is blamed from its second try.
        const isFirstTry =
          per === 'relay' && (await host.claim(`duplicate:${digest}:${event.pubkey}`, event.id, within));
        return isFirstTry ? { ...REPEATED, spares: ['pubkey'] } : REPEATED;
      });
    },
  }),
});
