import { z } from 'zod';
import { isObject } from '../../../lib/nostr/event.ts';
import { type Filter, FilterMatcher } from '../../../lib/nostr/filter.ts';
import { MAX_KIND } from '../../../lib/nostr/kinds.ts';
import { toEventId } from '../expression/fields.ts';
import { definePolicy, reject } from '../policy.ts';
import { filledList, integer, list, pubkey, scalar, text } from '../values.ts';

const eventId = scalar('an event id in hex, note or nevent form', toEventId);
const FIELDS = {
  ids: list(eventId).optional(),
  authors: list(pubkey).optional(),
  kinds: list(integer(0, MAX_KIND)).optional(),
  since: integer(0).optional(),
  until: integer(0).optional(),
  '#e': list(eventId).optional(),
  '#p': list(pubkey).optional(),
};
const KNOWN = 'ids, authors, kinds, since, until and tags such as "#p"';

const filter = z
  .unknown()
  .superRefine((value, context) => {
    for (const key of isObject(value) ? Object.keys(value) : []) {
      if (Object.hasOwn(FIELDS, key) || key.startsWith('#')) continue;
      context.addIssue({ code: 'unrecognized_keys', keys: [key], message: `unknown key; known here: ${KNOWN}` });
    }
  })
  .pipe(z.object(FIELDS, { error: `expected a filter with ${KNOWN}` }).catchall(list(text)));

export const filters = definePolicy({
  options: filledList(filter),
  create(given) {
    const matchers = given.map((one) => new FilterMatcher(one as Filter));
    return {
      judge: (event) =>
        matchers.some((matcher) => matcher.matches(event)) ? 'accept' : reject('this relay does not take such events'),
    };
  },
});
