import { getPow } from 'nostr-tools/nip13';
import { definePolicy, reject } from '../policy.ts';
import { integer } from '../values.ts';

export const pow = definePolicy({
  options: integer(1, 256),
  describe: (difficulty) => `events with under ${difficulty} bits of proof of work`,
  create: (difficulty) => ({
    judge(event) {
      // NIP-13: a lucky id counts only for the target that its miner committed to.
      const committed = event.tags.find((tag) => tag[0] === 'nonce')?.[2];
      const work = Math.min(getPow(event.id), committed === undefined ? 256 : Number(committed) || 0);
      return work >= difficulty ? 'accept' : reject(`difficulty ${work} is less than ${difficulty}`, 'pow');
    },
  }),
});
