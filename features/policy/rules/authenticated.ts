import { definePolicy, rejectSender } from '../policy.ts';
import { oneOf } from '../values.ts';

export const authenticated = definePolicy({
  options: oneOf('author', 'anyone'),
  origins: ['client'],
  describe: (who) => `clients that have not authenticated${who === 'author' ? " as the event's author" : ''}`,
  create: (who) => ({
    judge(event, { keys }) {
      if (who === 'anyone')
        return keys.length > 0 ? 'accept' : rejectSender('authenticate to post here', 'auth-required');
      return keys.includes(event.pubkey)
        ? 'accept'
        : rejectSender("authenticate as the event's author", 'auth-required');
    },
  }),
});
