import { definePolicy, reject } from '../policy.ts';
import { enabled } from '../values.ts';

export const allowListed = definePolicy({
  options: enabled,
  create: (_, host) => ({
    judge: (event) => (host.isAllowed(event.pubkey) ? 'accept' : reject('this key may not post here', 'restricted')),
  }),
});
