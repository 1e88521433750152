import { z } from 'zod';
import { isObject } from '../../../lib/nostr/event.ts';
import { dropRequiredValues, type Filter, FilterMatcher, isTagField } from '../../../lib/nostr/filter.ts';
import { MAX_KIND } from '../../../lib/nostr/kinds.ts';
import { toEventId } from '../../../lib/nostr/names.ts';
import { definePolicy, reject } from '../policy.ts';
import { filledList, integer, list, pubkey, scalar, text } from '../values.ts';
import { listed } from '../wording.ts';

const eventId = scalar('an event id in hex, note or nevent form', toEventId);
const FIELDS = {
  ids: list(eventId).optional(),
  authors: list(pubkey).optional(),
  kinds: list(integer(0, MAX_KIND)).optional(),
  since: integer(0).optional(),
  until: integer(0).optional(),
  '#e': list(eventId).optional(),
  '#p': list(pubkey).optional(),
  '&e': list(eventId).optional(),
  '&p': list(pubkey).optional(),
};
const KNOWN = 'ids, authors, kinds, since, until and tags such as "#p"';

const filter = z
  .unknown()
  .superRefine((value, context) => {
    for (const key of isObject(value) ? Object.keys(value) : []) {
      if (Object.hasOwn(FIELDS, key) || isTagField(key)) continue;
      context.addIssue({ code: 'unrecognized_keys', keys: [key], message: `unknown key; known here: ${KNOWN}` });
    }
  })
  .pipe(z.object(FIELDS, { error: `expected a filter with ${KNOWN}` }).catchall(list(text)));

export const filters = definePolicy({
  options: filledList(filter),
  describe: (given) => `events that do not match ${listed(given.map((one) => JSON.stringify(one)))}`,
  create(given) {
    const matchers = given.map((one) => {
      const copy = { ...one } as Filter;
      dropRequiredValues(copy);
      return new FilterMatcher(copy);
    });
    return {
      judge: (event) =>
        matchers.some((matcher) => matcher.matches(event)) ? 'accept' : reject('this relay does not take such events'),
    };
  },
});
