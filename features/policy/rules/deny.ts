import { definePolicy, reject } from '../policy.ts';
import { list, pubkey } from '../values.ts';
import { npubs } from '../wording.ts';

export const deny = definePolicy({
  options: list(pubkey),
  describe: (keys) => `events by ${npubs(keys)}`,
  create(keys) {
    const denied = new Set(keys);
    return { judge: (event) => (denied.has(event.pubkey) ? reject('this key may not post here') : 'accept') };
  },
});
