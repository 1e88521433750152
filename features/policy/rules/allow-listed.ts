import { definePolicy, reject } from '../policy.ts';
import { enabled } from '../values.ts';

export const allowListed = definePolicy({
  options: enabled,
  describe: () => 'authors who are not allowed keys, members or admins',
  create: (_, host) => ({
    judge: (event) => (host.isAllowed(event.pubkey) ? 'accept' : reject('this key may not post here', 'restricted')),
  }),
});
