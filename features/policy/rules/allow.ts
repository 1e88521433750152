import { definePolicy, reject } from '../policy.ts';
import { list, pubkey } from '../values.ts';
import { npubs } from '../wording.ts';

export const allow = definePolicy({
  options: list(pubkey),
  describe: (keys) => `authors other than ${npubs(keys)}`,
  create(keys) {
    const allowed = new Set(keys);
    return {
      judge: (event) => (allowed.has(event.pubkey) ? 'accept' : reject('this key may not post here', 'restricted')),
    };
  },
});
