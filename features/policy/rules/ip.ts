import { isIP } from 'node:net';
import { AddressSet, normalizeRange } from '../../../lib/limits/addresses.ts';
import { definePolicy, rejectSender } from '../policy.ts';
import { list, mapping, scalar } from '../values.ts';
import { listed } from '../wording.ts';

const ranges = list(scalar('an IP address or a CIDR range', normalizeRange)).transform(
  (given) => new AddressSet(given),
);

export const ip = definePolicy({
  options: mapping({ allow: ranges.optional(), deny: ranges.optional() }).refine(
    ({ allow, deny }) => allow ?? deny,
    'expected allow or deny',
  ),
  origins: ['client'],
  describe: ({ allow, deny }) =>
    `addresses ${listed([...(deny ? ['in its deny list'] : []), ...(allow ? ['outside its allow list'] : [])])}`,
  create: ({ allow, deny }) => ({
    judge(_, { address }) {
      if (isIP(address) === 0) return 'skip';
      return deny?.has(address) || allow?.has(address) === false
        ? rejectSender('this address may not post here')
        : 'accept';
    },
  }),
});
