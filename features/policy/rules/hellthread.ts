import { tagValues } from '../../../lib/nostr/event.ts';
import { definePolicy, reject } from '../policy.ts';
import { integer } from '../values.ts';

export const hellthread = definePolicy({
  options: integer(0),
  kinds: [1, 1111],
  describe: (limit) => `events that mention over ${limit} people`,
  create: (limit) => ({
    judge: (event) =>
      new Set(tagValues(event, 'p')).size > limit ? reject(`an event may mention ${limit} people at most`) : 'accept',
  }),
});
