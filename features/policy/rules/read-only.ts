import { definePolicy, reject } from '../policy.ts';
import { enabled } from '../values.ts';

export const readOnly = definePolicy({
  options: enabled,
  origins: ['client'],
  describe: () => 'every event',
  create: () => ({ judge: () => reject('this relay is read-only') }),
});
