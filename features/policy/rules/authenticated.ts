import { definePolicy, reject } from '../policy.ts';
import { oneOf } from '../values.ts';

export const authenticated = definePolicy({
  options: oneOf('author', 'anyone'),
  origins: ['client'],
  create: (who) => ({
    judge(event, { keys }) {
      if (who === 'anyone') return keys.length > 0 ? 'accept' : reject('authenticate to post here', 'auth-required');
      return keys.includes(event.pubkey) ? 'accept' : reject("authenticate as the event's author", 'auth-required');
    },
  }),
});
