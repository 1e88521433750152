import { definePolicy } from '../policy.ts';
import { enabled } from '../values.ts';

export const acceptAll = definePolicy({
  options: enabled,
  describe: () => 'nothing',
  create: () => ({ judge: () => 'accept' }),
});
